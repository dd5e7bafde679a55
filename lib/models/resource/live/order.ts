import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Change } from '../../changes';
import type { Values } from '../../field-spec';

/** A row's last change is remembered for at least this many milliseconds, unless too many other rows change. */
const MEMORY_TIME = 5000;
const MAX_REMEMBERED_ROWS = 10_000;
const MAX_UNVERIFIED_ROWS = 1000;
/** How long a row has to be left alone before and after it is read, so that no change of it is still on its way. */
const QUIET_TIME = 250;

/** The states of a row before its first remembered change, and after its last. */
interface History {
  readonly first: string;
  readonly last: string;
}

export interface ChangeOrderHost {
  /** A row's stored values, without what is computed from them. */
  stored(row: Values): Values;
  read(ids: unknown[]): Promise<Values[]>;
  /** Sends a change that brings readers to the row's true state. */
  correct(change: Change): void;
  /** Called when the true state can't be found out. */
  giveUp(): void;
}

const ABSENT = '';

/**
 * Two writes to one row commit in turn, but their changes can arrive in the other order, most of all from two
 * replicas. Readers would then keep the older row. This notices a change that doesn't follow from the one
 * before it, reads the row, and sends a correction if one is needed.
 */
export class ChangeOrder {
  readonly #host: ChangeOrderHost;
  // Rows are forgotten a generation at a time, which needs no timer.
  #recent = new Map<unknown, History>();
  #older = new Map<unknown, History>();
  #recentSince = 0;
  /** The rows that have to be read to verify them, by id, each with the last change that readers were sent. */
  readonly #unverified = new Map<unknown, Change>();
  #isVerifying = false;

  constructor(host: ChangeOrderHost) {
    this.#host = host;
  }

  note(change: Change): void {
    const { type, row, before } = change;
    const from = type === 'created' ? ABSENT : this.#stateOf(before ?? row);
    const to = type === 'deleted' ? ABSENT : this.#stateOf(row);
    const known = this.#recent.get(row.id) ?? this.#older.get(row.id);
    this.#remember(row.id, { first: known?.first ?? from, last: to });
    // Changes that lead back to the first state follow from each other in either order.
    const mayBeOutOfOrder = known && (known.last !== from || known.first === to);
    if (!mayBeOutOfOrder && !this.#unverified.has(row.id)) return;
    this.#unverified.set(row.id, change);
    if (this.#unverified.size > MAX_UNVERIFIED_ROWS) this.#giveUp();
    if (!this.#isVerifying) void this.#verify();
  }

  /** Forgets everything. Call it when no reader is left. */
  clear(): void {
    for (const map of [this.#recent, this.#older, this.#unverified]) map.clear();
  }

  #giveUp(): void {
    this.clear();
    this.#host.giveUp();
  }

  #stateOf(row: Values | undefined): string {
    return row ? hash('sha1', JSON.stringify(this.#host.stored(row)), 'base64') : ABSENT;
  }

  #remember(id: unknown, history: History): void {
    const now = performance.now();
    if (now - this.#recentSince > MEMORY_TIME || this.#recent.size >= MAX_REMEMBERED_ROWS) {
      this.#older = this.#recent;
      this.#recent = new Map();
      this.#recentSince = now;
    }
    this.#recent.set(id, history);
  }

  async #verify(): Promise<void> {
    this.#isVerifying = true;
    try {
      await sleep(QUIET_TIME, undefined, { ref: false });
      while (this.#unverified.size > 0) {
        const sent = [...this.#unverified];
        const found = await this.#host.read([...this.#unverified.keys()]);
        const rows = new Map(found.map((row) => [row.id, row]));
        await sleep(QUIET_TIME, undefined, { ref: false });
        for (const [id, change] of sent)
          if (this.#unverified.get(id) === change) this.#correctIfStale(change, rows.get(id));
      }
    } catch {
      this.#giveUp();
    }
    this.#isVerifying = false;
  }

  #correctIfStale({ type, row: sent }: Change, row: Values | undefined): void {
    const before = type === 'deleted' ? undefined : sent;
    const state = this.#stateOf(row);
    this.#unverified.delete(sent.id);
    this.#remember(sent.id, { first: state, last: state });
    if (state === this.#stateOf(before)) return;
    this.#host.correct(row ? { type: 'updated', row, before } : { type: 'deleted', row: sent });
  }
}
