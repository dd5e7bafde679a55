import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { abort } from '../../core/kernel';
import { currentValues, withValues } from '../../core/unit-of-work';
import { frameOf, type ServerSentEvent } from './frames';
import { StreamBody } from './stream-body';
import { Streams } from './streams';

/** A source that never waits would otherwise keep the event loop from every other request. */
const MAX_EVENTS_PER_TICK = 100;

/** Sends an async iterable's events. It asks for each one only when the response has taken the one before. */
class IterableStream extends StreamBody {
  readonly #source: AsyncIterable<ServerSentEvent>;
  /** The source runs with these, even when another request's sign-out or the app's closing ends it. */
  readonly #values = currentValues();
  #iterator: AsyncIterator<ServerSentEvent> | undefined;
  #sourceState: 'idle' | 'pulling' | 'exhausted' | 'failed' = 'idle';
  #pulls = 0;
  /** The request, once its stream has been ended early. */
  #endedCtx: Context | undefined;

  constructor(source: AsyncIterable<ServerSentEvent>) {
    super();
    this.#source = source;
    // Until it is iterated, nothing else would hear its error, which would end the process.
    if (source instanceof Readable) source.on('error', () => {});
  }

  protected onOpen(): void {}

  protected onDemand(): void {
    if (this.#sourceState === 'idle') void withValues(this.#values, () => this.#pull());
  }

  protected onEnd(ctx: Context | undefined): void {
    if (this.#sourceState !== 'exhausted') withValues(this.#values, () => this.#endSource(ctx));
  }

  #endSource(ctx: Context | undefined): void {
    // A generator that is waiting takes no notice of return() until it yields, but it may be waiting on the signal.
    if (ctx) abort(ctx, new DOMException('The event stream has ended.', 'AbortError'));
    if (this.#source instanceof Readable) this.#source.destroy();
    this.#endedCtx = ctx;
    this.#release().catch((error: unknown) => this.#reportLate(error));
  }

  /** Logs what the source threw after the stream had ended, unless the ending itself was the cause. */
  #reportLate(error: unknown): void {
    const ctx = this.#endedCtx;
    const { name, code } = Object(error) as { name?: string; code?: string };
    if (ctx && name !== 'AbortError' && code !== 'ERR_STREAM_PREMATURE_CLOSE')
      Streams.of(ctx)?.report(ctx, error);
  }

  async #pull(): Promise<void> {
    this.#sourceState = 'pulling';
    this.#pulls++;
    try {
      if (this.#pulls % MAX_EVENTS_PER_TICK === 0) await nextTurn();
      if (!this.isOpen) return;
      const result = await this.#iterate().next();
      if (!this.isOpen) return;
      this.#sourceState = result.done ? 'exhausted' : 'idle';
      if (result.done) this.complete();
      else this.push(frameOf(result.value));
    } catch (error) {
      this.#sourceState = 'failed';
      // The error cuts the connection, so the events before it get a turn to be sent.
      await nextTurn();
      if (!this.isOpen) return this.#reportLate(error);
      this.destroy(error instanceof Error ? error : new Error('The source failed.', { cause: error }));
    }
  }

  #iterate(): AsyncIterator<ServerSentEvent> {
    this.#iterator ??= this.#source[Symbol.asyncIterator]();
    return this.#iterator;
  }

  /** A source that was never read is released too, since `events.on()` and the like subscribe at once. */
  async #release(): Promise<void> {
    await this.#iterate().return?.();
  }
}

/**
 * A response body of server-sent events, for a handler on any verb to return or to set as `ctx.body`. The
 * source is read after the commit, and no faster than the client reads. It is ended when the client leaves,
 * its user signs out, or the app closes.
 *
 * @example
 * ```ts
 * import { setTimeout as sleep } from 'node:timers/promises';
 * import { eventStream, mapping, Routes } from 'ravel';
 *
 * async function* seconds() {
 *   for (;;) {
 *     yield { event: 'tick', data: { now: Date.now() } };
 *     await sleep(1000);
 *   }
 * }
 *
 * export default class Clock extends Routes {
 *   constructor() {
 *     super('/clock');
 *   }
 *
 *   @mapping('GET')
 *   ticks() {
 *     return eventStream(seconds());
 *   }
 * }
 * ```
 */
export function eventStream(source: AsyncIterable<ServerSentEvent>): Readable {
  if (typeof (source as Partial<typeof source> | null | undefined)?.[Symbol.asyncIterator] !== 'function') {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      'eventStream() takes an async iterable of { event, data, id }. If you have an async generator function, call it: eventStream(events()).',
    );
  }
  // A web stream's iterator can't be ended while it waits for a value, but a Readable made from it can.
  const isWebStream = source instanceof ReadableStream;
  return new IterableStream(
    isWebStream ? Readable.fromWeb(source, { objectMode: true, highWaterMark: 1 }) : source,
  );
}
