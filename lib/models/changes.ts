import type { Events } from '../events/events';
import type { Values } from './field-spec';
import type { Rows } from './rows';

/** What happened to a row. */
export type ChangeType = 'created' | 'updated' | 'deleted';

/** @internal */
export interface Change {
  readonly type: ChangeType;
  readonly row: Values;
  /** The row before an update. */
  readonly before?: Values | undefined;
}

/** Replicas of two releases may hear each other, so the name holds the version of the format. */
const eventOf = (table: string): string => `ravel.models.v1.${table}`;
const CHANGES_IN_ONE_EVENT = 100;

/**
 * What a change is to someone who sees only the rows that match. A row that `left` is gone for them.
 * @internal
 */
export function seenAs(
  { type, row, before }: Change,
  matches: (row: Values) => boolean,
): ChangeType | 'left' | undefined {
  if (matches(row)) return type;
  return before && matches(before) ? 'left' : undefined;
}

/**
 * Tells of one table's writes, after their commit.
 * @internal
 */
export class Changes {
  readonly #table: string;
  readonly #rows: Rows;
  readonly #events: Events;

  constructor(table: string, rows: Rows, events: Events) {
    this.#table = table;
    this.#rows = rows;
    this.#events = events;
  }

  publish(type: ChangeType, written: readonly Values[], before?: Values): void {
    const rows = this.#rows;
    // The caller has the rows too, and may change them before the commit.
    const copies = written.map((row) => rows.copy(row));
    // The public event loses hidden fields and Dates between replicas, and filters need both.
    for (let at = 0; at < copies.length; at += CHANGES_IN_ONE_EVENT) {
      const some = copies.slice(at, at + CHANGES_IN_ONE_EVENT);
      const changes = some.map((row): Change => ({
        type,
        row: rows.stored(row),
        before: before && rows.stored(before),
      }));
      this.#events.emit(eventOf(this.#table), changes);
    }
    for (const row of copies) this.#events.emit(`${this.#table}.${type}`, row);
  }

  /** Hears the writes of every replica. The result unsubscribes. */
  subscribe(listener: (changes: Change[]) => unknown): () => void {
    const rows = this.#rows;
    const revived = ({ type, row, before }: Change): Change => ({
      type,
      row: rows.revive(row),
      before: before && rows.revive(before),
    });
    return this.#events.on(eventOf(this.#table), (changes: Change[]) => listener(changes.map(revived)), {
      broadcast: true,
    });
  }
}
