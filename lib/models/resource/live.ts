import type { Context } from '../../../decorators/context';
import { frameOf } from '../../streams';
import { seenAs, type Change } from '../changes';
import type { Values } from '../field-spec';
import type { ResourceNeeds } from '../needs';
import { fieldIs, type Condition } from '../query/conditions';
import { matcherOf } from '../query/match';
import { readRows } from '../read/read';
import type { Endpoints } from './endpoints';
import { answerRetry, LIVE_FAULTS, removeListHeaders } from './live-faults';
import { greetingOf } from './live-greeting';
import { ChangeOrder } from './live-order';
import { LiveStream } from './live-stream';

const MOST_STREAMS = 10_000;
const RETRY_WHEN_FULL = 10_000;

/** The open streams of one resource in this process. */
export class LiveStreams {
  readonly #needs: ResourceNeeds;
  readonly #endpoints: Endpoints;
  readonly #streams = new Map<LiveStream, (row: Values) => boolean>();
  readonly #order: ChangeOrder;

  constructor(needs: ResourceNeeds, endpoints: Endpoints, resource: object) {
    const { table } = (this.#endpoints = endpoints);
    const { features, eventBus } = (this.#needs = needs);
    this.#order = new ChangeOrder({
      stored: (row) => table.rows.stored(row),
      read: (ids) => readRows(table, { conditions: [fieldIs(table, 'id', ids, 'in')] }),
      correct: (change) => this.#tell(change),
      giveUp: () => this.#restartAll(),
    });
    features.extension(LIVE_FAULTS).resources.add(resource);
    table.changes.subscribe((changes) => this.#receive(changes));

    const changed = `ravel.models.v1.${table.name}`;
    // A bulk write emits this in place of the changes that are past its bound.
    const overran = `${changed}.missed`;
    eventBus.events.on(overran, () => this.#restartAll(), { broadcast: true });
    eventBus.onMissed((names) => {
      if (!names || names.includes(changed) || names.includes(overran)) this.#restartAll();
    });
  }

  /** Answers with a stream of the changes to the rows that meet the conditions. */
  answer(ctx: Context, conditions: readonly Condition[]): void {
    const { store, eventBus, diagnostics } = this.#needs;
    const matches = matcherOf(conditions);
    if (this.#streams.size >= MOST_STREAMS) {
      diagnostics.channel('overload').publish({ resource: 'streams' });
      return answerRetry(ctx, RETRY_WHEN_FULL);
    }
    eventBus.watchPeers();
    if (!store.isListening) return answerRetry(ctx);
    const stream: LiveStream = new LiveStream({
      greeting: greetingOf(ctx.query, this.#endpoints.settings),
      rule: undefined,
      open: () => {
        this.#streams.set(stream, matches);
        return store.isListening;
      },
      close: () => {
        if (this.#streams.delete(stream) && this.#streams.size === 0) this.#order.clear();
      },
    });
    ctx.body = stream;
    removeListHeaders(ctx);
  }

  #receive(changes: readonly Change[]): void {
    try {
      for (const change of changes) {
        if (this.#streams.size === 0) return;
        this.#tell(change);
        this.#order.note(change);
      }
    } catch (error) {
      // Such as for a computed value that has no JSON form. The readers must not go on without the change.
      this.#restartAll();
      throw error;
    }
  }

  #tell(change: Change): void {
    let whole: Buffer | undefined;
    let gone: Buffer | undefined;
    for (const [stream, matches] of this.#streams) {
      const seen = seenAs(change, matches);
      // The new values of a row that has left the list are not this reader's to see.
      if (seen === 'left') stream.send((gone ??= frameOf({ event: 'deleted', data: { id: change.row.id } })));
      else if (seen) stream.send((whole ??= frameOf({ event: seen, data: change.row })));
    }
  }

  #restartAll(): void {
    for (const stream of this.#streams.keys()) stream.restart();
  }
}
