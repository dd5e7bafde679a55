import type { Context } from '../../../decorators/context';
import { deadlineOf } from '../../core/kernel';
import type { Logger } from '../../core/logging';
import type { BufferedBodies } from './buffered-bodies';
import type { Compress } from './compression';
import { formatAtDeadline, formatError, type ErrorFormatter } from './error-format';
import { answerError, report, takeProblem } from './error-response';
import type { Handler } from './handler';
import { releaseStreams, respond } from './respond';
import { responseOf } from './response';
import { abortResponse } from './protocols';
import { drainUnreadBody } from './unread-body';

/** What a runner is handed. `formatters` is the app's own list, which may still grow. */
export interface RunnerNeeds {
  readonly compress: Compress | undefined;
  readonly log: Logger;
  readonly formatters: readonly ErrorFormatter[];
  readonly bodies: BufferedBodies;
}

/** Takes each request from its handler to its response, whatever goes wrong on the way. */
export class RequestRunner {
  readonly #handler: Handler;
  readonly #compress: Compress | undefined;
  readonly #log: Logger;
  readonly #formatters: readonly ErrorFormatter[];
  readonly #bodies: BufferedBodies;
  /** The answers to deadlines that the formatters are working on. Each is sent as soon as they are done. */
  readonly #deadlineAnswers = new WeakMap<Context, Promise<void>>();

  /** The requests whose handlers are still running, even if their clients have gone. */
  running = 0;

  constructor(handler: Handler, { compress, log, formatters, bodies }: RunnerNeeds) {
    this.#handler = handler;
    this.#compress = compress;
    this.#log = log;
    this.#formatters = formatters;
    this.#bodies = bodies;
  }

  /** Runs the handler and sends the response. It never throws. */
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
    if (this.#deadlineAnswers.has(ctx)) return;
    try {
      answerError(ctx, error, this.#log);
    } catch (failure) {
      // Reading the thrown value threw in turn (it may have a getter), so a plain Error is answered instead.
      if (!isLastTry)
        return this.#answer(ctx, new Error('An error could not be answered.', { cause: failure }), true);
      ctx.respond = false;
      abortResponse(responseOf(ctx).raw);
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
    const formatting = this.#format(ctx);
    if (formatting) void formatting.then(() => this.#send(ctx));
    else this.#send(ctx);
  }

  /** Lets the app's formatters change an error response. It gives no promise if there is nothing to wait for. */
  #format(ctx: Context): Promise<void> | undefined {
    if (this.#formatters.length === 0) return undefined;
    if (this.#deadlineAnswers.has(ctx)) return this.#deadlineAnswers.get(ctx);
    const problem = takeProblem(ctx);
    if (!problem) return undefined;
    const onFailure = (error: unknown): void =>
      this.#log.error(
        'A function given to app.formatError() failed, so the default response is sent:',
        error,
      );
    if (!deadlineOf(ctx)?.hasPassed)
      return formatError(ctx, problem, this.#formatters, onFailure).catch(onFailure);
    const answering = formatAtDeadline(ctx, problem, this.#formatters, onFailure, () =>
      respond(ctx, undefined),
    )
      .catch((failure: unknown) => this.#abort(ctx, failure))
      .finally(() => this.#deadlineAnswers.delete(ctx));
    this.#deadlineAnswers.set(ctx, answering);
    return answering;
  }

  #send(ctx: Context): void {
    this.running--;
    this.#bodies.release(ctx);
    try {
      drainUnreadBody(ctx);
      const sending = respond(ctx, this.#compress);
      if (!sending) return releaseStreams(ctx);
      sending.then(
        () => releaseStreams(ctx),
        (error: unknown) => this.interrupt(ctx, error),
      );
    } catch (error) {
      this.interrupt(ctx, error);
    }
  }

  /** Answers an error without waiting for the handler: a body failed as it was sent, or `ctx.onerror()` was called. */
  interrupt(ctx: Context, error: unknown): void {
    this.#answer(ctx, error);
    void this.#sendLastAnswer(ctx);
  }

  async #sendLastAnswer(ctx: Context): Promise<void> {
    try {
      const formatting = this.#format(ctx);
      if (formatting) await formatting;
      await respond(ctx, undefined);
    } catch (failure) {
      this.#abort(ctx, failure);
    }
    releaseStreams(ctx);
  }

  #abort(ctx: Context, failure: unknown): void {
    report(ctx, failure, this.#log);
    abortResponse(responseOf(ctx).raw);
  }
}
