import type { Context } from '../../../decorators/context';
import { ApplicationError } from '../../errors/ravel-error';
import type { Route } from '../../http/route';
import type { ResourceNeeds } from '../needs';
import { seenAs, type Change } from '../changes';
import type { Values } from '../field-spec';
import type { Condition } from '../query/conditions';
import { matcherOf } from '../query/match';
import type { Table } from '../table';
import { LiveStream } from './live-stream';

const MOST_STREAMS = 10_000;
/** Keeps proxies from closing a quiet stream, and finds the readers who have signed out. */
const HEARTBEAT_INTERVAL = 15_000;
const HEARTBEAT = Buffer.from(':\n\n');

// JSON holds no line break, so a value can't forge an event.
const frameOf = (event: string, data: unknown): Buffer =>
  Buffer.from(`event: ${event}\ndata: ${JSON.stringify(data)}\n\n`);

/** The open streams of one resource in this process. */
export class LiveStreams {
  readonly #needs: ResourceNeeds;
  readonly #streams = new Map<LiveStream, (row: Values) => boolean>();
  #heartbeat: NodeJS.Timeout | undefined;

  constructor(needs: ResourceNeeds, table: Table) {
    this.#needs = needs;
    table.changes.subscribe((changes) => changes.forEach((change) => this.#tell(change)));
  }

  get size(): number {
    return this.#streams.size;
  }

  /** Answers with a stream of the changes to the rows that meet the conditions. */
  answer(ctx: Context, conditions: readonly Condition[], route: Route | undefined): void {
    if (this.size >= MOST_STREAMS) {
      const refusal = new ApplicationError.Unavailable('Too many live streams are open.');
      throw Object.assign(refusal, { headers: { 'Retry-After': '10' } });
    }
    const { auth, transactions } = this.#needs;
    const reader = auth.watch(ctx, route, () => void ctx.res.destroy());
    ctx.res.once('close', () => reader?.stop());
    const stream: LiveStream = new LiveStream({
      open: () => {
        this.#streams.set(stream, matcherOf(conditions));
        this.#heartbeat ??= transactions.outside(() =>
          setInterval(() => this.#beat(), HEARTBEAT_INTERVAL).unref(),
        );
      },
      close: () => {
        this.#streams.delete(stream);
        if (this.size > 0) return;
        clearInterval(this.#heartbeat);
        this.#heartbeat = undefined;
      },
      cut: () => void ctx.res.destroy(),
      isAllowed: reader && (async () => (await reader.check()) === 'allowed'),
    });
    ctx.body = stream;
    ctx.status = 200;
    ctx.type = 'text/event-stream';
    ctx.set({ 'Cache-Control': 'no-store', 'X-Accel-Buffering': 'no' });
    for (const name of ['Content-Length', 'ETag', 'Link', 'X-Total-Count']) ctx.remove(name);
  }

  #tell(change: Change): void {
    let whole: Buffer | undefined;
    let gone: Buffer | undefined;
    for (const [stream, matches] of this.#streams) {
      const seen = seenAs(change, matches);
      // Its new values are not this reader's to see.
      if (seen === 'left') stream.send((gone ??= frameOf('deleted', { id: change.row.id })));
      else if (seen) stream.send((whole ??= frameOf(seen, change.row)));
    }
  }

  #beat(): void {
    for (const stream of this.#streams.keys()) stream.send(HEARTBEAT);
  }
}
