import type { Session } from './session';

/**
 * Sessions that are in use, of which there are at most as many as the pool has connections.
 *
 * A Set or a Map that changes with every request often replaces its table, and V8 links each old table to the
 * next. Once one of them has reached the old generation, finished requests stay in memory until a full collection.
 */
export class SessionList {
  readonly #sessions: Session[] = [];

  /** A copy, so that the caller may release each. */
  get all(): Session[] {
    return [...this.#sessions];
  }

  add(session: Session): void {
    this.#sessions.push(session);
  }

  delete(session: Session): void {
    const at = this.#sessions.indexOf(session);
    if (at < 0) return;
    const last = this.#sessions.pop() as Session;
    if (last !== session) this.#sessions[at] = last;
  }

  /** The session whose connection the app was given. */
  find(connection: object): Session | undefined {
    for (const session of this.#sessions) if (session.connection === connection) return session;
    return undefined;
  }
}
