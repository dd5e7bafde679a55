import { Readable } from 'node:stream';
import type { Context } from '../../../decorators/context';
import type { AuthenticatedConnection, WatchOptions } from '../../core/kernel';
import { abortResponse, ON_BODY_SET, setStreamHeaders } from '../server';
import { GREETING, HEARTBEAT } from './frames';
import { Streams, type OpenStream } from './streams';

/**
 * The body of a response of server-sent events. It opens when it is first read, which is after the commit,
 * and never for HEAD or after an error. Subclasses say where the events come from.
 */
export abstract class StreamBody extends Readable implements OpenStream {
  #ctx: Context | undefined;
  #streams: Streams | undefined;
  #state: 'new' | 'open' | 'ended' = 'new';

  /** The check of the signed-in user, if there is one. */
  protected reader: AuthenticatedConnection | undefined;
  protected greeting: Buffer = GREETING;
  /** One more rule that the user has to keep passing. */
  protected rule: WatchOptions['rule'];

  constructor() {
    // Nothing is read ahead of the response, which has a buffer of its own.
    super({ highWaterMark: 0 });
  }

  /** Called once, when the response has begun. */
  protected abstract onOpen(): void;
  /** Called whenever the response can take more. */
  protected abstract onDemand(): void;
  /** Called once, however the stream ends. It gets no `ctx` if the stream never opened. */
  protected abstract onEnd(ctx: Context | undefined): void;

  protected get isOpen(): boolean {
    return this.#state === 'open';
  }

  [ON_BODY_SET](ctx: Context): void {
    this.#ctx = ctx;
    setStreamHeaders(ctx);
  }

  sendHeartbeat(): void {
    if (this.readableLength === 0) this.push(HEARTBEAT);
  }

  /** Ends the response, with an optional last frame. A client that is behind is cut off, and not waited for. */
  finish(last?: Buffer): void {
    if (!this.isOpen) return;
    if (this.readableLength > 0) return this.cut();
    this.#end();
    if (last) this.push(last);
    this.push(null);
  }

  /** Closes the connection, so that the client can tell that it missed something. */
  protected cut(): void {
    this.#end();
    if (this.#ctx) abortResponse(this.#ctx.res);
  }

  /** Ends the response behind whatever is still unread. */
  protected complete(): void {
    this.#end();
    this.push(null);
  }

  override _read(): void {
    if (this.isOpen) return this.onDemand();
    if (this.#state === 'ended') return;
    this.#state = 'open';
    const ctx = this.#ctx;
    const streams = ctx && Streams.of(ctx);
    this.#streams = streams;
    if (streams?.isStopped) return this.finish();
    streams?.add(this);
    this.reader = ctx && streams?.watch(ctx, () => this.finish(), { rule: this.rule });
    this.onOpen();
    if (this.isOpen) this.push(this.greeting);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#end();
    done(error);
  }

  #end(): void {
    if (this.#state === 'ended') return;
    const wasOpen = this.isOpen;
    this.#state = 'ended';
    this.#streams?.delete(this);
    this.reader?.stop();
    this.onEnd(wasOpen ? this.#ctx : undefined);
  }
}
