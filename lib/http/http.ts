import http from 'node:http';
import type Koa from 'koa';
import type { Middleware } from '../../decorators/before';
import type { Context } from '../../decorators/context';
import { asFile, asFolder } from '../config/roots';
import { boolean, bytes, listOf, text, wholeNumber } from '../config/types';
import type { Faults } from '../errors/faults';
import type { Runtime } from '../runtime';
import { createCompressor } from './compression';
import { corsLayer, origin } from './cors';
import { around, type Handler } from './handler';
import { createKoa } from './koa';
import { routesOf, type Route } from './route';
import { Router } from './router';
import { RequestRunner } from './serve';
import { SigningKeys, signingKey } from './signing-keys';
import { faviconLayer, StaticFiles } from './static-files';
import { chainOf } from './steps';
import { createRenderer } from './views';

const composed = (middleware: readonly unknown[], last: Handler): Handler =>
  middleware.reduceRight<Handler>((next, each) => around(each as Middleware, next), last);

/** One app's way from socket to response: its Koa app, its routes and its server. */
export class Http {
  readonly #runtime: Runtime;
  readonly #koa = createKoa();
  #files: StaticFiles | undefined;
  #favicon: string | undefined;
  #runner: RequestRunner | undefined;

  readonly router = new Router();
  readonly keys: SigningKeys;
  /** The routes of the app's Routes and Resources. */
  readonly routes: Route[] = [];
  server: http.Server | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.keys = new SigningKeys(runtime);
    runtime.parameters.register({
      'keygrip keys': { type: listOf(signingKey), live: true },
      port: { type: wholeNumber(0, 65535), variable: 'PORT', default: 8080, live: true },
      host: { type: text, live: true },
      'koa public directory': { type: text },
      'koa view directory': { type: text },
      'koa view engine': { type: text },
      'koa favicon path': { type: text },
      'body limit': { type: bytes, default: 1024 * 1024 },
      compression: { type: boolean, default: true },
      'trust proxy': { type: wholeNumber(0), default: 1 },
      'trusted origins': { type: listOf(origin), default: [] },
    });
  }

  get koa(): Koa {
    return this.#koa;
  }

  /** The requests whose handlers are still running. */
  get running(): number {
    return this.#runner?.running ?? 0;
  }

  /** Sets Koa up from the parameters. */
  async configure(faults: Faults): Promise<void> {
    const { parameters, roots } = this.#runtime;
    const proxies = parameters.get<number>('trust proxy');
    Object.assign(this.#koa, { proxy: proxies > 0, maxIpsCount: proxies });
    Object.defineProperty(this.#koa, 'keys', {
      configurable: true,
      get: () => this.keys.current(),
      set: (value: unknown) => void Object.defineProperty(this.#koa, 'keys', { value, writable: true }),
    });

    const locate = (name: string, probe: typeof asFile): string | undefined => {
      const given = parameters.get<string | undefined>(name);
      return given ? faults.attempt(() => roots.find(given, `The '${name}'`, probe)) : undefined;
    };
    const folder = locate('koa public directory', asFolder);
    this.#files = folder ? new StaticFiles(folder) : undefined;
    this.#favicon = locate('koa favicon path', asFile);
    const render = await createRenderer(this.#runtime).catch((error: unknown) => faults.add(error));
    Object.assign(this.#koa.context, { render });
  }

  /** Composes the chain of every route, and adds it to the router. */
  async wireRoutes(faults: Faults): Promise<void> {
    for (const part of this.#runtime.container.parts) {
      if (part.role === 'module') continue;
      for (const route of faults.attempt(() => routesOf(part)) ?? []) {
        try {
          const { verb, path, member, isLacking } = route;
          const handler = await chainOf(route, this.#runtime);
          this.router.add({ verb, path, handler, where: part.where(member), givesWay: isLacking });
          this.routes.push(route);
        } catch (error) {
          faults.add(error);
        }
      }
    }
  }

  /** Every layer that a request can pass, outermost first. One that the app doesn't use adds nothing. */
  #layers(): ((next: Handler) => Handler)[] {
    const { parameters, health, responseCache, sessions, auth } = this.#runtime;
    return [
      (next) => health.layer(next),
      (next) => corsLayer(parameters.get('trusted origins'), next),
      (next) => (this.#favicon ? faviconLayer(this.#favicon, next) : next),
      (next) => this.#files?.layer(next) ?? next,
      (next) => responseCache.layer(next),
      (next) => sessions.layer(next),
      (next) => auth.layer(next),
      (next) => composed(this.#koa.middleware, next),
    ];
  }

  /** Composes the way of a request, and makes the server. */
  createServer(): void {
    const { parameters, logs, requestLog } = this.#runtime;
    const koa = this.#koa;
    // As in Koa, middleware added from here on comes after the routes.
    const early = koa.middleware.length;
    const late: Handler = (ctx) => composed(koa.middleware.slice(early), () => {})(ctx);
    const dispatch = this.router.dispatcher(this.#files?.fallback(late) ?? late);
    const handler = this.#layers().reduceRight((next, layer) => layer(next), dispatch);

    const compress = parameters.get<boolean>('compression') ? createCompressor() : undefined;
    const runner = (this.#runner = new RequestRunner(handler, compress, logs.root));
    const run = requestLog.around((ctx) => runner.run(ctx));
    const listener: http.RequestListener = (req, res) => run(koa.contextFor(req, res));
    koa.context.onerror = function (this: Context, error: unknown): void {
      if (error !== null && error !== undefined) runner.interrupt(this, error);
    };
    Object.assign(koa, { callback: () => listener });
    this.server = http.createServer(listener);
  }
}
