import type { Context } from '../../decorators/context';
import type { Logger } from '../logging/logger';
import type { Compress } from './compression';
import { answerError, report } from './error-response';
import type { Handler } from './handler';
import { respond } from './respond';
import { responseOf } from './response';

/** Takes each request from its handler to its response, whatever goes wrong on the way. */
export class RequestRunner {
  readonly #handler: Handler;
  readonly #compress: Compress | undefined;
  readonly #log: Logger;

  /** The requests whose handlers are still running, even if their clients have gone. */
  running = 0;

  constructor(handler: Handler, compress: Compress | undefined, log: Logger) {
    this.#handler = handler;
    this.#compress = compress;
    this.#log = log;
  }

  run(ctx: Context): void {
    responseOf(ctx).raw.statusCode = 404;
    this.running++;
    let pending;
    try {
      pending = this.#handler(ctx);
    } catch (error) {
      return this.fail(ctx, error);
    }
    if (!pending) return this.#finish(ctx);
    pending.then(
      () => this.#finish(ctx),
      (error: unknown) => this.fail(ctx, error),
    );
  }

  /** Answers an error in place of whatever the response held. */
  fail(ctx: Context, error: unknown): void {
    this.#answer(ctx, error);
    this.#finish(ctx);
  }

  #answer(ctx: Context, error: unknown, isLastTry = false): void {
    try {
      answerError(ctx, error, this.#log);
    } catch (failure) {
      // What was thrown can't even be read, so nothing of it is trusted.
      if (!isLastTry)
        return this.#answer(ctx, new Error('An error could not be answered.', { cause: failure }), true);
      ctx.respond = false;
      responseOf(ctx).raw.destroy();
    }
  }

  #finish(ctx: Context): void {
    const finisher = responseOf(ctx).finishers?.shift();
    if (finisher) {
      (async () => await finisher(ctx))().then(
        () => this.#finish(ctx),
        (error: unknown) => this.fail(ctx, error),
      );
      return;
    }
    this.running--;
    try {
      respond(ctx, this.#compress)?.catch((error: unknown) => this.interrupt(ctx, error));
    } catch (error) {
      this.interrupt(ctx, error);
    }
  }

  /** Answers an error at once, outside the request's own course: a failed body, or `ctx.onerror()`. */
  interrupt(ctx: Context, error: unknown): void {
    try {
      this.#answer(ctx, error);
      void respond(ctx, undefined);
    } catch (failure) {
      report(ctx, failure, this.#log);
      responseOf(ctx).raw.destroy();
    }
  }
}
