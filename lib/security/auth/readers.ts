import type { User } from '../../../decorators/authenticated';
import { sessionKey, type Credential } from './credential';
import type { AuthNeeds } from './needs';
import type { AuthenticatedConnection, DisconnectReason, Verdict } from '../../core/kernel';
import type { WatchedReader } from './reader';
import { Turns } from './turns';
import { UserChecks, type ChecksHost } from './user-checks';

/** A reader is checked again this many seconds after its last check, and then each second until one succeeds. */
const RECHECK_AFTER = 10;
/** A reader whom no check has confirmed for this many seconds is ended, so that a fault lets nobody stay. */
const GIVE_UP_AFTER = 14;
/** How many users are checked at once, so that requests never queue for a connection behind thousands of lookups. */
const MAX_AT_ONCE = 100;

class Watched implements AuthenticatedConnection, WatchedReader {
  /** Seconds since the last successful check, counted in ticks so that a blocked event loop ends nobody. */
  age = 0;
  isEnded = false;
  #onBegin: (() => void) | undefined;

  constructor(
    readonly readers: Readers,
    readonly credential: Credential,
    public user: User,
    readonly passes: WatchedReader['passes'],
    readonly onEnd: (why: DisconnectReason) => void,
  ) {}

  check(onBegin?: () => void): Promise<Verdict> {
    if (onBegin) this.#onBegin = onBegin;
    return this.isEnded ? Promise.resolve('unavailable') : this.readers.checksOf(this).request(this);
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

const listOf = (held: Watched | Set<Watched> | undefined): Watched[] =>
  held instanceof Set ? [...held] : held ? [held] : [];

/** The signed-in readers of this process. It ends those who sign out, or who no longer pass. */
export class Readers {
  readonly #needs: AuthNeeds;
  /** Most credentials have one reader, for which a Set would take more memory than the reader does. */
  readonly #byCredential = new Map<string, Watched | Set<Watched>>();
  /** The users who are being checked, or were within the last second. */
  readonly #byUser = new Map<string, UserChecks>();
  readonly #turns = new Turns(MAX_AT_ONCE);
  #timer: NodeJS.Timeout | undefined;
  /** Whether a fault has been logged since the last tick. One outage fails every reader's check. */
  #hasWarned = false;
  /** Resolves once other replicas' sign-outs are heard. */
  readonly #listening: Promise<void>;

  readonly #host: ChecksHost = {
    detached: (work) => {
      const { tracer } = this.#needs.diagnostics;
      return this.#needs.work.begin(() => (tracer ? tracer.untraced(work) : work()));
    },
    onFault: (error) => {
      if (!this.#hasWarned) this.#needs.logs.root.warn('A signed-in reader could not be checked:', error);
      this.#hasWarned = true;
    },
    takeTurn: () => this.#turns.take(),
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
    onEnd: (why: DisconnectReason) => void,
  ): AuthenticatedConnection {
    const { key } = credential;
    const reader = new Watched(this, credential, user, passes, onEnd);
    const others = this.#byCredential.get(key);
    if (others instanceof Set) others.add(reader);
    else this.#byCredential.set(key, others ? new Set([others, reader]) : reader);
    this.#timer ??= this.#host.detached(() => setInterval(() => this.#tick(), 1000).unref());
    if (key.startsWith(sessionKey(''))) void this.#host.detached(() => this.#confirmSession(reader));
    return reader;
  }

  remove(reader: Watched): void {
    if (reader.isEnded) return;
    reader.isEnded = true;
    const { key, userKey } = reader.credential;
    const held = this.#byCredential.get(key);
    if (held instanceof Set && held.size > 1) held.delete(reader);
    else this.#byCredential.delete(key);
    this.#byUser.get(userKey)?.cancel(reader);
    if (this.#byCredential.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  checksOf({ credential: { userKey } }: Watched): UserChecks {
    let checks = this.#byUser.get(userKey);
    if (!checks)
      this.#byUser.set(userKey, (checks = new UserChecks(this.#host, () => this.#byUser.delete(userKey))));
    return checks;
  }

  end(reader: Watched, why: DisconnectReason): void {
    if (reader.isEnded) return;
    this.remove(reader);
    try {
      this.#needs.work.begin(() => reader.onEnd(why));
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
    for (const reader of listOf(this.#byCredential.get(key))) this.end(reader, 'signed out');
  }

  #tick(): void {
    this.#hasWarned = false;
    const all = [...this.#byCredential.values()].flatMap(listOf);
    const due = new Set<string>();
    for (const reader of all) {
      if (++reader.age >= GIVE_UP_AFTER) this.end(reader, 'unavailable');
      else if (reader.age >= RECHECK_AFTER) due.add(reader.credential.userKey);
    }
    if (due.size === 0) return;
    // A user's other readers join in, so that they all share one lookup every ten seconds.
    for (const reader of all) if (due.has(reader.credential.userKey)) void reader.check();
  }
}
