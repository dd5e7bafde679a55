import type { User } from '../../decorators/authenticated';
import { sessionKey, type Credential } from './credential';
import type { AuthNeeds } from './needs';
import type { Reader, ReaderEnd, Verdict, WatchedReader } from './reader';
import { UserChecks, type ChecksHost } from './user-checks';

/** A reader is checked again this many seconds after its last check, and then each second until one succeeds. */
const RECHECK_AFTER = 10;
/** A reader whom no check has confirmed for this many seconds is ended, so that a fault lets nobody stay. */
const GIVE_UP_AFTER = 14;

class Watched implements Reader, WatchedReader {
  /** Seconds since the last successful check, counted in ticks so that a blocked event loop ends nobody. */
  age = 0;
  isEnded = false;
  #onBegin: (() => void) | undefined;

  constructor(
    readonly readers: Readers,
    readonly checks: UserChecks,
    readonly credential: Credential,
    public user: User,
    readonly passes: WatchedReader['passes'],
    readonly onEnd: (why: ReaderEnd) => void,
  ) {}

  check(onBegin?: () => void): Promise<Verdict> {
    if (onBegin) this.#onBegin = onBegin;
    return this.isEnded ? Promise.resolve('unavailable') : this.checks.request(this);
  }

  begin(): void {
    this.#onBegin?.();
    this.#onBegin = undefined;
  }

  stop(): void {
    this.readers.remove(this);
  }

  settle(verdict: Verdict, user: User | undefined): void {
    if (user) [this.user, this.age] = [user, 0];
    else if (verdict !== 'allowed' && verdict !== 'unavailable') this.readers.end(this, verdict);
  }
}

/** The signed-in readers of this process. It ends those who sign out, or who no longer pass. */
export class Readers {
  readonly #needs: AuthNeeds;
  readonly #byCredential = new Map<string, Set<Watched>>();
  readonly #byUser = new Map<string, UserChecks>();
  #timer: NodeJS.Timeout | undefined;
  /** Whether a fault has been logged since the last tick. One outage fails every reader's check. */
  #hasWarned = false;
  /** Resolves once other replicas' sign-outs are heard. */
  readonly #listening: Promise<void>;

  readonly #host: ChecksHost = {
    detached: (work) => {
      const {
        transactions,
        invocations,
        diagnostics: { tracer },
      } = this.#needs;
      return transactions.outside(() => invocations.outside(() => (tracer ? tracer.untraced(work) : work())));
    },
    onFault: (error) => {
      if (!this.#hasWarned) this.#needs.logs.root.warn('A signed-in reader could not be checked:', error);
      this.#hasWarned = true;
    },
  };

  constructor(needs: AuthNeeds) {
    this.#needs = needs;
    this.#listening = this.#host.detached(() =>
      needs.sessions.sessionStore.endings.listen((digest) => this.#signOut(sessionKey(digest))),
    );
  }

  add(
    credential: Credential,
    user: User,
    passes: WatchedReader['passes'],
    onEnd: (why: ReaderEnd) => void,
  ): Reader {
    const { key, userKey } = credential;
    const checks = this.#byUser.get(userKey) ?? new UserChecks(this.#host);
    const reader = new Watched(this, checks, credential, user, passes, onEnd);
    checks.size++;
    this.#byUser.set(userKey, checks);
    this.#byCredential.set(key, (this.#byCredential.get(key) ?? new Set<Watched>()).add(reader));
    this.#timer ??= this.#host.detached(() => setInterval(() => this.#tick(), 1000).unref());
    if (key.startsWith(sessionKey(''))) void this.#host.detached(() => this.#confirmSession(reader));
    return reader;
  }

  remove(reader: Watched): void {
    if (reader.isEnded) return;
    reader.isEnded = true;
    const { credential, checks } = reader;
    const others = this.#byCredential.get(credential.key);
    if (others?.delete(reader) && others.size === 0) this.#byCredential.delete(credential.key);
    checks.size--;
    checks.cancel(reader);
    if (checks.isIdle) this.#byUser.delete(credential.userKey);
    if (this.#byCredential.size > 0) return;
    this.#dropIdleChecks();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  end(reader: Watched, why: ReaderEnd): void {
    if (reader.isEnded) return;
    this.remove(reader);
    try {
      reader.onEnd(why);
    } catch (error) {
      this.#needs.logs.root.error("A signed-in reader's connection could not be closed:", error);
    }
  }

  /** The session may have ended after the request read it, and before there was a reader to end. */
  async #confirmSession(reader: Watched): Promise<void> {
    await this.#listening;
    // After a fault the regular checks decide.
    const isValid = reader.isEnded || (await reader.credential.isValid().catch(() => true));
    if (!isValid) this.end(reader, 'signed out');
  }

  #signOut(key: string): void {
    for (const reader of this.#byCredential.get(key) ?? []) this.end(reader, 'signed out');
  }

  #tick(): void {
    this.#hasWarned = false;
    const due = new Set<UserChecks>();
    for (const readers of this.#byCredential.values()) {
      for (const reader of readers) {
        if (++reader.age >= GIVE_UP_AFTER) this.end(reader, 'unavailable');
        else if (reader.age >= RECHECK_AFTER) due.add(reader.checks);
      }
    }
    // A user's other readers join in, so that they all share one lookup every ten seconds.
    for (const readers of due.size > 0 ? this.#byCredential.values() : []) {
      for (const reader of readers) if (due.has(reader.checks)) void reader.check();
    }
    this.#dropIdleChecks();
  }

  #dropIdleChecks(): void {
    for (const [key, checks] of this.#byUser) if (checks.isIdle) this.#byUser.delete(key);
  }
}
