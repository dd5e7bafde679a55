import type { Context } from '../../decorators/context';
import { boolean } from '../config/types';
import type { Runtime } from '../runtime';

type Run = (ctx: Context) => void;

const SANE_ID = /^[\w.:=+/@|-]{1,128}$/;
const LONGEST_PATH = 2048;

/** The path alone. A query, or the user name in a whole URL, may be a secret. */
function pathOf(url: string): string {
  const path = url.split(/[?#]/, 1)[0] ?? '';
  return path.replace(/^[a-z][a-z\d+.-]*:\/\/[^/]*/i, '').slice(0, LONGEST_PATH);
}

/** Gives each request an id and a log line, when `request log` is on. */
export class RequestLog {
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    runtime.parameters.register({ 'request log': { type: boolean, default: false } });
  }

  around(run: Run): Run {
    const { parameters, logs } = this.#runtime;
    if (!parameters.get('request log')) return run;
    const { randomUUID } = require('node:crypto') as typeof import('node:crypto');
    return (ctx) => {
      const began = performance.now();
      const { req, res, ip } = ctx;
      const { method, url = '' } = req;
      const given = ctx.get('X-Request-Id');
      const id = SANE_ID.test(given) ? given : randomUUID();
      res.setHeader('X-Request-Id', id);
      res.once('close', () => {
        const path = pathOf(url);
        const status = res.headersSent ? res.statusCode : undefined;
        const ms = Math.round((performance.now() - began) * 10) / 10;
        const aborted = res.writableFinished ? undefined : true;
        const message = `${method} ${path} ${status ?? '-'} ${ms} ms${aborted ? ' (aborted)' : ''}`;
        const fields = { method, path, status, ms, ip, aborted };
        logs.withRequestId(id, () => logs.write('request', 'info', [message], fields));
      });
      logs.withRequestId(id, () => run(ctx));
    };
  }
}
