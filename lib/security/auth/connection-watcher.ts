import type { User } from '../../../decorators/authenticated';
import type { AuthenticatedConnection, DisconnectReason, Verdict } from '../../core/kernel';
import { sessionKey, type Credential } from './credential';
import type { AuthNeeds } from './needs';
import { Semaphore } from './semaphore';
import { UserChecks, type CheckedConnection, type CheckResult, type ChecksHost } from './user-checks';

/** A connection is checked again this many seconds after its last check, and then each second until one succeeds. */
const RECHECK_AFTER = 10;
/** A connection that no check has confirmed for this many seconds is ended, so that a fault lets nobody stay. */
const GIVE_UP_AFTER = 14;
/** How many users are checked at once, so that requests never wait for the database behind thousands of lookups. */
const MAX_CONCURRENT_CHECKS = 100;

class WatchedConnection implements AuthenticatedConnection, CheckedConnection {
  /** Seconds since the last successful check, counted in ticks so that a blocked event loop ends nobody. */
  age = 0;
  isEnded = false;
  #onBegin: (() => void) | undefined;

  constructor(
    readonly watcher: ConnectionWatcher,
    readonly credential: Credential,
    public user: User,
    readonly passes: CheckedConnection['passes'],
    readonly onEnd: (reason: DisconnectReason) => void,
  ) {}

  check(onBegin?: () => void): Promise<Verdict> {
    if (onBegin) this.#onBegin = onBegin;
    return this.isEnded ? Promise.resolve('unavailable') : this.watcher.check(this);
  }

  stop(): void {
    this.watcher.remove(this);
  }

  onCheckBegin(): void {
    this.#onBegin?.();
    this.#onBegin = undefined;
  }

  onCheckEnd({ verdict, user }: CheckResult): void {
    if (verdict === 'signed out' || verdict === 'forbidden') this.watcher.end(this, verdict);
    if (!user) return;
    this.user = user;
    this.age = 0;
  }
}

/** Most credentials have one connection, for which a Set would take more memory than the connection does. */
type OneOrSeveral = WatchedConnection | Set<WatchedConnection>;

function listOf(connections: OneOrSeveral | undefined): WatchedConnection[] {
  if (!connections) return [];
  return connections instanceof Set ? [...connections] : [connections];
}

/** Watches this process's authenticated connections, and ends those whose user signs out or no longer passes. */
export class ConnectionWatcher implements ChecksHost {
  readonly #needs: AuthNeeds;
  readonly #byCredential = new Map<string, OneOrSeveral>();
  /** The users who are being checked, or were within the last second. */
  readonly #checksByUser = new Map<string, UserChecks>();
  /** Resolves once sign-outs on other replicas are heard. */
  readonly #subscribed: Promise<void>;
  #timer: NodeJS.Timeout | undefined;
  /** Whether a fault has been logged since the last tick. One outage fails every connection's check. */
  #hasWarned = false;

  readonly semaphore = new Semaphore(MAX_CONCURRENT_CHECKS);

  constructor(needs: AuthNeeds) {
    this.#needs = needs;
    const { endings } = needs.sessions.sessionStore;
    this.#subscribed = this.#inBackground(() => endings.listen((digest) => this.#signOut(digest)));
  }

  add(
    credential: Credential,
    user: User,
    passes: CheckedConnection['passes'],
    onEnd: (reason: DisconnectReason) => void,
  ): AuthenticatedConnection {
    const { key } = credential;
    const connection = new WatchedConnection(this, credential, user, passes, onEnd);
    const others = this.#byCredential.get(key);
    if (others instanceof Set) others.add(connection);
    else this.#byCredential.set(key, others ? new Set([others, connection]) : connection);
    this.#timer ??= this.#inBackground(() => setInterval(() => this.#tick(), 1000).unref());
    const isSession = key.startsWith(sessionKey(''));
    if (isSession) void this.#inBackground(() => this.#confirmSession(connection));
    return connection;
  }

  remove(connection: WatchedConnection): void {
    if (connection.isEnded) return;
    connection.isEnded = true;
    const { key, userKey } = connection.credential;
    const connections = this.#byCredential.get(key);
    if (connections instanceof Set && connections.size > 1) connections.delete(connection);
    else this.#byCredential.delete(key);
    this.#checksByUser.get(userKey)?.cancel(connection);
    if (this.#byCredential.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  check(connection: WatchedConnection): Promise<Verdict> {
    const { userKey } = connection.credential;
    let checks = this.#checksByUser.get(userKey);
    if (!checks) {
      checks = this.#inBackground(() => new UserChecks(this, () => this.#checksByUser.delete(userKey)));
      this.#checksByUser.set(userKey, checks);
    }
    return checks.request(connection);
  }

  end(connection: WatchedConnection, reason: DisconnectReason): void {
    if (connection.isEnded) return;
    this.remove(connection);
    try {
      this.#needs.work.begin(() => connection.onEnd(reason));
    } catch (error) {
      this.#needs.logs.root.error("A signed-in reader's connection could not be closed:", error);
    }
  }

  onFault(error: unknown): void {
    if (!this.#hasWarned) this.#needs.logs.root.warn('A signed-in reader could not be checked:', error);
    this.#hasWarned = true;
  }

  /** Runs work as a clean unit, and untraced, since it belongs to none of the requests that may set it off. */
  #inBackground<T>(work: () => T): T {
    const { tracer } = this.#needs.diagnostics;
    return this.#needs.work.begin(() => (tracer ? tracer.untraced(work) : work()));
  }

  /** The session may have ended after the request read it, and before its connection was added here. */
  async #confirmSession(connection: WatchedConnection): Promise<void> {
    await this.#subscribed;
    if (connection.isEnded) return;
    // After a fault the regular checks decide.
    const isValid = await connection.credential.isValid().catch(() => true);
    if (!isValid) this.end(connection, 'signed out');
  }

  #signOut(digest: string): void {
    const connections = listOf(this.#byCredential.get(sessionKey(digest)));
    for (const connection of connections) this.end(connection, 'signed out');
  }

  #tick(): void {
    this.#hasWarned = false;
    const connections = [...this.#byCredential.values()].flatMap(listOf);
    const dueUsers = new Set<string>();
    for (const connection of connections) {
      connection.age++;
      if (connection.age >= GIVE_UP_AFTER) this.end(connection, 'unavailable');
      else if (connection.age >= RECHECK_AFTER) dueUsers.add(connection.credential.userKey);
    }
    // A user's other connections are checked too, so that they all share one lookup every ten seconds.
    for (const connection of connections) {
      if (dueUsers.has(connection.credential.userKey)) void connection.check();
    }
  }
}
