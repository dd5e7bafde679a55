import type { Context } from '../../../decorators/context';
import type { Endpoint, AuthenticatedConnection, DisconnectReason, WatchOptions } from '../../core/kernel';
import { report, type Http } from '../server';
import type { Feature, Kernel, Gauge } from '../../core/kernel';

/** Keeps proxies from closing a quiet stream, and lets a client notice a dead connection. */
const HEARTBEAT_INTERVAL = 15_000;
const STREAMS = Symbol.for('ravel.streams');

interface Needs extends Pick<Kernel, 'logs' | 'work'> {
  readonly http: Pick<Http, 'koa' | 'routes'>;
  readonly auth: {
    watch(
      ctx: Context,
      endpoint: Endpoint | undefined,
      onEnd: (why: DisconnectReason) => void,
      options: WatchOptions,
    ): AuthenticatedConnection | undefined;
  };
}

export interface OpenStream {
  sendHeartbeat(): void;
  finish(): void;
}

/** The open event streams of one app. It sends their heartbeats, and ends them when the app closes. */
export class Streams implements Feature {
  readonly #needs: Needs;
  readonly #open = new Set<OpenStream>();
  #heartbeat: NodeJS.Timeout | undefined;

  /** Whether the app has stopped taking work, so that no stream may stay open. */
  isStopped = false;

  /** `eventStream()` is a plain function, so its result finds the app through the request. */
  static of(ctx: Context): Streams | undefined {
    return (ctx as { [STREAMS]?: Streams })[STREAMS];
  }

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  prepare(): void {
    Object.defineProperty(this.#needs.http.koa.context, STREAMS, { value: this });
  }

  add(stream: OpenStream): void {
    const beat = (): void => this.#open.forEach((each) => each.sendHeartbeat());
    this.#open.add(stream);
    this.#heartbeat ??= this.#needs.work.begin(() => setInterval(beat, HEARTBEAT_INTERVAL).unref());
  }

  delete(stream: OpenStream): void {
    if (!this.#open.delete(stream) || this.#open.size > 0) return;
    clearInterval(this.#heartbeat);
    this.#heartbeat = undefined;
  }

  /** Keeps checking the request's user against the guards of its route. */
  watch(
    ctx: Context,
    onEnd: (why: DisconnectReason) => void,
    options: WatchOptions,
  ): AuthenticatedConnection | undefined {
    const { _matchedRoute: matched } = ctx as { _matchedRoute?: string };
    const routes = this.#needs.http.routes.filter(({ path, isLacking }) => path === matched && !isLacking);
    const route = routes.find(({ verb }) => verb === ctx.method) ?? routes.find(({ verb }) => verb === 'ALL');
    return this.#needs.auth.watch(ctx, route, onEnd, options);
  }

  /** Logs an error that no response is left to fail with. */
  report(ctx: Context, error: unknown): void {
    report(ctx, error, this.#needs.logs.root);
  }

  gauges(): Gauge[] {
    const description = 'Open event streams in this process.';
    return [
      {
        name: 'ravel.streams.open',
        unit: '{stream}',
        description,
        measure: () => [{ value: this.#open.size }],
      },
    ];
  }

  stopWork(): void {
    this.isStopped = true;
    for (const stream of this.#open) stream.finish();
  }
}
