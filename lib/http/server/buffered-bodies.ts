import type Koa from 'koa';
import type { Context } from '../../../decorators/context';
import { ApplicationError, type RavelError } from '../../core/errors';
import type { Diagnostics } from '../../core/kernel';
import { responseOf } from './response';

const BUFFERED_BODIES = Symbol('buffered bodies');

/**
 * Counts the bytes of request bodies that an app holds in memory. Bytes count from their arrival, and not
 * from their Content-Length, or clients could use up the allowance by announcing bodies that they never send.
 */
export class BufferedBodies {
  readonly #maxBytes: number;
  readonly #diagnostics: Diagnostics;
  #held = 0;

  constructor(maxBytes: number, diagnostics: Diagnostics) {
    this.#maxBytes = maxBytes;
    this.#diagnostics = diagnostics;
  }

  /** Makes this the count for every `ctx` of the Koa app. */
  attachTo(koa: Koa): void {
    Object.assign(koa.context, { [BUFFERED_BODIES]: this });
  }

  /** Whether the request may hold that many more bytes. The only body always may, or it could never be sent. */
  hasRoom(ctx: Context, bytes: number): boolean {
    return this.#held + bytes <= this.#maxBytes || this.#held === responseOf(ctx).bufferedBytes;
  }

  /** Counts the bytes until `release`, or returns false if there is no room for them. */
  hold(ctx: Context, bytes: number): boolean {
    const response = responseOf(ctx);
    // A request that has been answered, as at its deadline, will not be released again.
    if (response.bufferedBytes < 0) return true;
    if (!this.hasRoom(ctx, bytes)) return false;
    this.#held += bytes;
    response.bufferedBytes += bytes;
    return true;
  }

  /** Stops counting a request's bytes, once its handler has ended. */
  release(ctx: Context): void {
    const response = responseOf(ctx);
    if (response.bufferedBytes > 0) this.#held -= response.bufferedBytes;
    response.bufferedBytes = -1;
  }

  /** Reports that a body found no room, and gives the 503 for it. */
  refusal(): RavelError {
    const channel = this.#diagnostics.channel('overload');
    if (channel.hasSubscribers) channel.publish({ resource: 'bodies' });
    const cause = new Error(`Request bodies fill 'max buffered bodies', which is ${this.#maxBytes} bytes.`);
    const error = new ApplicationError.Unavailable(
      'The server is taking too many large requests. Try again shortly.',
      { cause },
    );
    return Object.assign(error, { headers: { 'Retry-After': '1' } });
  }
}

/** The count of the app that serves this request. */
export const bufferedBodiesOf = (ctx: Context): BufferedBodies =>
  (ctx as Context & { [BUFFERED_BODIES]: BufferedBodies })[BUFFERED_BODIES];
