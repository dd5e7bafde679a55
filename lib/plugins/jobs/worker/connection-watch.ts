import type { Claim } from '../storage/job-store';
import type { SqlSessions } from '../storage/sql-sessions';
import { Repeater, type Detach } from './repeater';

interface Needs {
  readonly sessions: SqlSessions;
  readonly connection: unknown;
  readonly claim: Claim;
  readonly lease: number;
  readonly detach: Detach;
  /** Called once, if the connection has gone silent. */
  onLost(): void;
}

const MIN_INTERVAL = 250;
/** One check is not enough, because a statement may have ended just then, with its answer still on the way. */
const MISSES_UNTIL_LOST = 2;

/**
 * Notices that a job's connection has gone silent, as it does when a primary fails without closing its sockets.
 * The job's lease is renewed over other connections, so nothing else would end the job before its timeout.
 *
 * A ping with no answer may only be waiting behind a slow statement. So the connection counts as lost when the
 * server, asked over another connection, is running nothing for it either.
 */
export class ConnectionWatch {
  readonly #needs: Needs;
  readonly #interval: number;
  readonly #repeater: Repeater;
  #state: 'answered' | 'waiting' | 'stopped' = 'answered';
  #misses = 0;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#interval = Math.max(needs.lease / 6, MIN_INTERVAL);
    this.#repeater = new Repeater(() => this.#check().then(() => this.#interval), needs.detach);
    this.#repeater.start(this.#interval);
  }

  stop(): void {
    this.#state = 'stopped';
    void this.#repeater.stop();
  }

  async #check(): Promise<void> {
    if (this.#state === 'answered') return this.#ping();
    const { sessions, claim } = this.#needs;
    const isExecuting = await sessions.isExecuting(claim).catch(() => undefined);
    if (this.#state !== 'waiting' || isExecuting === undefined) return;
    this.#misses = isExecuting ? 0 : this.#misses + 1;
    if (this.#misses < MISSES_UNTIL_LOST) return;
    this.stop();
    this.#needs.onLost();
    // If only the network has failed, the server still has the session, and its locks would block the next attempt.
    await sessions.terminate([claim]).catch(() => {});
  }

  #ping(): void {
    this.#state = 'waiting';
    this.#misses = 0;
    const onAnswer = (): void => {
      if (this.#state === 'waiting') this.#state = 'answered';
    };
    // A ping is refused once COMMIT has been sent. That is no answer, since the COMMIT may be what is stuck.
    this.#needs.sessions.ping(this.#needs.connection).then(onAnswer, () => {});
  }
}
