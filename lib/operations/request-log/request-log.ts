import type { Context } from '../../../decorators/context';
import { boolean } from '../../core/config';
import type { Feature, Handler, Kernel, Layer } from '../../core/kernel';
import { responseOf } from '../../http/server';

type Needs = Pick<Kernel, 'parameters' | 'logs' | 'work'>;

const SANE_ID = /^[\w.:=+/@|-]{1,128}$/;
const MAX_PATH_LENGTH = 2048;

/** The path alone. A query, or the user name in a whole URL, may be a secret. */
function pathOf(url: string): string {
  const end = url.search(/[?#]/);
  const path = end < 0 ? url : url.slice(0, end);
  return path.replace(/^[a-z][a-z\d+.-]*:\/\/[^/]*/i, '').slice(0, MAX_PATH_LENGTH);
}

/** Gives each request an id and a log line, when `request log` is on. */
export class RequestLog implements Feature {
  readonly #needs: Needs;

  readonly parameters = { 'request log': { type: boolean, default: false } };
  readonly layers: Layer[] = [{ place: 'exchange', wrap: (run) => this.#wrap(run) }];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  #wrap(run: Handler<Context>): Handler<Context> {
    const { parameters, logs, work } = this.#needs;
    if (!parameters.get('request log')) return run;
    const { randomUUID } = require('node:crypto') as typeof import('node:crypto');
    return (ctx) => {
      const began = performance.now();
      const { req, request } = ctx;
      const { ip } = request;
      const res = responseOf(ctx).raw;
      const { method, url = '' } = req;
      const given = req.headers['x-request-id'];
      const id = typeof given === 'string' && SANE_ID.test(given) ? given : randomUUID();
      res.setHeader('X-Request-Id', id);
      // The response may close outside the request's call chain, where its trace can't be found.
      const trace = logs.traceFields?.();
      res.once('close', () => {
        const path = pathOf(url);
        const status = res.headersSent ? res.statusCode : undefined;
        const ms = Math.round((performance.now() - began) * 10) / 10;
        const aborted = res.writableFinished ? undefined : true;
        const message = `${method} ${path} ${status ?? '-'} ${ms} ms${aborted ? ' (aborted)' : ''}`;
        const fields = { method, path, status, ms, ip, aborted, ...trace };
        logs.writeRequest(id, message, fields);
      });
      return work.withRequestId(id, () => run(ctx));
    };
  }
}
