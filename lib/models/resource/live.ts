import type { Context } from '../../../decorators/context';
import { frameOf } from '../../http/streams';
import { seenAs, type Change } from '../changes';
import type { Values } from '../field-spec';
import type { ResourceNeeds } from '../needs';
import { fieldIs, type Condition } from '../query/conditions';
import { matcherOf } from '../query/match';
import { readRows } from '../read/read';
import type { Table } from '../table';
import type { Endpoints } from './endpoints';
import { cascadesInto, mayReach } from './live-cascades';
import { answerRetry, LIVE_FAULTS, removeListHeaders } from './live-faults';
import { greetingOf } from './live-greeting';
import { ChangeOrder } from './live-order';
import { LiveStream, type StreamHost } from './live-stream';

const MAX_STREAMS = 10_000;
const RETRY_WHEN_FULL = 10_000;

/** The rows that one stream follows. */
interface Filter {
  readonly conditions: readonly Condition[];
  readonly matches: (row: Values) => boolean;
}

/** The open streams of one resource in this process. */
export class LiveStreams {
  readonly #needs: ResourceNeeds;
  readonly #endpoints: Endpoints;
  readonly #streams = new Map<LiveStream, Filter>();
  readonly #order: ChangeOrder;
  /** The names of the events that the streams can't do without. */
  readonly #neededEvents = new Set<string>();
  #watchesCascades = false;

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
    this.#restartOnMissed(table);
    eventBus.onMissed((names) => {
      if (!names || names.some((name) => this.#neededEvents.has(name))) this.#restartAll();
    });
  }

  /** Answers with a stream of the changes to the rows that meet the conditions. */
  answer(ctx: Context, conditions: readonly Condition[], rule: StreamHost['rule']): void {
    const { store, eventBus, diagnostics } = this.#needs;
    const matches = matcherOf(conditions);
    if (this.#streams.size >= MAX_STREAMS) {
      diagnostics.channel('overload').publish({ resource: 'streams' });
      return answerRetry(ctx, RETRY_WHEN_FULL);
    }
    eventBus.watchPeers();
    if (!this.#watchesCascades) this.#watchCascades();
    if (!store.isListening) return answerRetry(ctx);
    const stream: LiveStream = new LiveStream({
      greeting: greetingOf(ctx.query, this.#endpoints.settings),
      rule,
      open: () => {
        this.#streams.set(stream, { conditions, matches });
        return store.isListening;
      },
      close: () => {
        if (this.#streams.delete(stream) && this.#streams.size === 0) this.#order.clear();
      },
    });
    ctx.body = stream;
    removeListHeaders(ctx);
  }

  #restartOnMissed({ changes: { event, missedEvent } }: Table): void {
    if (this.#neededEvents.has(event)) return;
    this.#neededEvents.add(event).add(missedEvent);
    this.#needs.eventBus.events.on(missedEvent, () => this.#restartAll(), { broadcast: true });
  }

  /** This waits for the first stream, since listening to a table makes its bulk writes read their rows. */
  #watchCascades(): void {
    this.#watchesCascades = true;
    for (const cascade of cascadesInto(this.#endpoints.table)) {
      this.#restartOnMissed(cascade.parent);
      cascade.parent.changes.subscribe((changes) => {
        const ids = new Set(changes.filter(({ type }) => type === 'deleted').map(({ row }) => row.id));
        if (ids.size === 0) return;
        for (const [stream, { conditions }] of this.#streams)
          if (mayReach(cascade, ids, conditions)) stream.finish();
      });
    }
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
    for (const [stream, { matches }] of this.#streams) {
      const seen = seenAs(change, matches);
      // The new values of a row that has left the list are not this reader's to see.
      if (seen === 'left') stream.send((gone ??= frameOf({ event: 'deleted', data: { id: change.row.id } })));
      else if (seen) stream.send((whole ??= frameOf({ event: seen, data: change.row })));
    }
  }

  #restartAll(): void {
    for (const stream of this.#streams.keys()) stream.finish();
  }
}
