import type { ContextValues, Work } from '../../../core/unit-of-work';
import { frameOf } from '../../../http/streams';
import { seenAs, type Change } from '../../changes';
import type { Values } from '../../field-spec';
import { fieldIs, type Condition } from '../../query/conditions';
import { readRows } from '../../read/read';
import type { Table } from '../../table';
import { ChangeOrder } from './order';
import type { LiveStream } from './stream';

/** The rows that one stream follows. */
export interface Filter {
  readonly conditions: readonly Condition[];
  readonly matches: (row: Values) => boolean;
}

/** The streams of one resource that were opened under the same isolating context values, or under none. */
export class StreamGroup {
  readonly #order: ChangeOrder;

  readonly streams = new Map<LiveStream, Filter>();
  readonly values: ContextValues | undefined;

  constructor(table: Table, work: Work, values: ContextValues | undefined) {
    this.values = values;
    this.#order = new ChangeOrder({
      stored: (row) => table.rows.stored(row),
      // The rows are read for the readers, and not for the writer whose change caused the read.
      read: (ids) =>
        work.begin(() => readRows(table, { conditions: [fieldIs(table, 'id', ids, 'in')] }), { values }),
      correct: (change) => this.#send(change),
      giveUp: () => this.restart(),
    });
  }

  receive(changes: readonly Change[]): void {
    for (const change of changes) {
      this.#send(change);
      if (this.streams.size === 0) return;
      this.#order.note(change);
    }
  }

  /** Ends streams, so that their readers reconnect and fetch the list again. */
  restart(isAffected: (filter: Filter) => boolean = () => true): void {
    for (const [stream, filter] of this.streams) if (isAffected(filter)) stream.finish();
  }

  /** Call it when the last stream has ended. */
  close(): void {
    this.#order.clear();
  }

  #send(change: Change): void {
    let rowFrame: Buffer | undefined;
    let idFrame: Buffer | undefined;
    for (const [stream, { matches }] of this.streams) {
      const seen = seenAs(change, matches);
      if (seen === 'left') {
        // The new values of a row that has left the list are not this reader's to see.
        idFrame ??= frameOf({ event: 'deleted', data: { id: change.row.id } });
        stream.send(idFrame);
      } else if (seen) {
        rowFrame ??= frameOf({ event: seen, data: change.row });
        stream.send(rowFrame);
      }
    }
  }
}
