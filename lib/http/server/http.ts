import { IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { ServerOptions } from 'node:https';
import { getHeapStatistics } from 'node:v8';
import type Koa from 'koa';
import type { Middleware } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import { asFile, asFolder, boolean, bytes, listOf, object, text, wholeNumber } from '../../core/config';
import type { Faults } from '../../core/errors';
import { composeSteps, type AppDescription, type Feature, type Layer, type Step } from '../../core/kernel';
import { basePath, prefixed, setBasePath } from './base-path';
import { BufferedBodies } from './buffered-bodies';
import { Connections } from './connections';
import type { HttpNeeds } from './needs';
import { openPort, openSocket, port } from './port';
import { createCompressor } from './compression';
import { corsLayer, origin } from './cors';
import type { ErrorFormatter } from './error-format';
import { around, type Handler } from './handler';
import { createKoa } from './koa';
import { locateAsset } from './locate-asset';
import { routesOf, type Route } from './route';
import { handlerOf } from './route-handler';
import { Router } from './router';
import { RequestRunner } from './serve';
import { createServer, withoutTls } from './server';
import { SigningKeys, signingKey } from './signing-keys';
import { locateSpaPage, spaFallback } from './spa-fallback';
import { faviconLayer, StaticFiles } from './static-files';
import { httpFacts, httpSteps } from './steps';
import { Upgrades } from './upgrades';
import { createRenderer } from './views';

/** Serves the requests of an HTTP/1 or HTTP/2 server, or of an adapter that imitates one. */
export type RequestHandler = (
  req: IncomingMessage | Http2ServerRequest,
  res: ServerResponse | Http2ServerResponse,
) => void;

/** The places of the layers between the runner and the app's own middleware, from the outermost. */
const INNER_PLACES: Layer['place'][] = ['probes', 'files', 'arrival', 'session', 'user'];

const composed = (middleware: readonly unknown[], last: Handler): Handler =>
  middleware.reduceRight<Handler>((next, each) => around(each as Middleware, next), last);

/** Everything between a socket and a response: one app's Koa, its routes and its server. */
export class Http implements Feature {
  readonly #needs: HttpNeeds;
  readonly #koa = createKoa();
  #files: StaticFiles | undefined;
  #publicFolder: string | undefined;
  #spaPage: string | undefined;
  #favicon: string | undefined;
  #runner: RequestRunner | undefined;
  #connections: Connections | undefined;

  readonly router = new Router();
  readonly keys: SigningKeys;
  /** The routes of the app's Routes and Resources. */
  readonly routes: Route[] = [];
  server: Server | undefined;
  /** Serves a request from any server. It is there from the end of `init()`. */
  listener: RequestHandler | undefined;
  /** The functions given to `app.formatError()`. */
  readonly errorFormatters: ErrorFormatter[] = [];
  readonly upgrades = new Upgrades();

  readonly parameters = {
    'keygrip keys': { type: listOf(signingKey), live: true },
    port: { type: port, variable: 'PORT', default: 8080, live: true },
    host: { type: text, live: true },
    'server options': { type: object, default: {} },
    'base path': { type: basePath, default: '' },
    'koa public directory': { type: text },
    'spa fallback': { type: text },
    'koa view directory': { type: text },
    'koa view engine': { type: text },
    'koa favicon path': { type: text },
    'body limit': { type: bytes, default: 1024 * 1024 },
    'max buffered bodies': { type: bytes, default: Math.floor(getHeapStatistics().heap_size_limit / 8) },
    compression: { type: boolean, default: true },
    'trust proxy': { type: wholeNumber(0), default: 1 },
    'trusted origins': { type: listOf(origin), default: [] },
  };
  readonly steps: Step<Context>[];
  readonly layers: Layer[] = [
    { place: 'files', wrap: (next) => corsLayer(this.#needs.parameters.get('trusted origins'), next) },
    { place: 'files', wrap: (next) => (this.#favicon ? faviconLayer(this.#favicon, next) : next) },
    { place: 'files', wrap: (next) => this.#files?.layer(next) ?? next },
  ];
  readonly operationFacts = httpFacts;

  constructor(needs: HttpNeeds) {
    this.#needs = needs;
    this.keys = new SigningKeys(needs);
    this.steps = httpSteps(needs);
  }

  get koa(): Koa {
    return this.#koa;
  }

  /** The requests whose handlers are still running. */
  get running(): number {
    return this.#runner?.running ?? 0;
  }

  /** One of the app's own paths, as clients have to write it. With a `ctx` at hand, `publicPath(ctx, path)` does the same. */
  publicPath(path: string): string {
    return prefixed(this.#needs.parameters.get('base path'), path);
  }

  /** Sets Koa up from the parameters. */
  async prepare(faults: Faults): Promise<void> {
    const { parameters } = this.#needs;
    const proxies = parameters.get<number>('trust proxy');
    Object.assign(this.#koa, { proxy: proxies > 0, maxIpsCount: proxies });
    Object.defineProperty(this.#koa, 'keys', {
      configurable: true,
      get: () => this.keys.current(),
      set: (value: unknown) => Object.defineProperty(this.#koa, 'keys', { value, writable: true }),
    });

    const locate = (name: string, probe: typeof asFile): string | undefined =>
      faults.attempt(() => locateAsset(this.#needs, name, probe));
    this.#publicFolder = locate('koa public directory', asFolder);
    this.#files = this.#publicFolder ? new StaticFiles(this.#publicFolder) : undefined;
    this.#favicon = locate('koa favicon path', asFile);
    const render = await createRenderer(this.#needs).catch((error: unknown) => faults.add(error));
    Object.assign(this.#koa.context, { render });
  }

  wire(): void {
    this.#spaPage = locateSpaPage(this.#needs, this.#publicFolder);
  }

  /** Composes the chain of every route, and adds it to the router. */
  async wireRoutes(faults: Faults): Promise<void> {
    for (const part of this.#needs.container.parts) {
      if (part.role !== 'routes' && part.role !== 'resource') continue;
      for (const route of faults.attempt(() => routesOf(part)) ?? []) {
        try {
          const { verb, path, member, isLacking } = route;
          const own = handlerOf(route, this.#needs.logs);
          const handler =
            route.status === undefined ? await composeSteps(this.#needs.features, route, own) : own;
          this.router.add({ verb, path, handler, where: part.where(member), givesWay: isLacking });
          this.routes.push(route);
        } catch (error) {
          faults.add(error);
        }
      }
    }
  }

  /** Puts the features' layers at those places around a handler. A layer that the app doesn't use adds nothing. */
  #layered(places: readonly Layer['place'][], innermost: Handler): Handler {
    const all = this.#needs.features.all.flatMap(({ layers = [] }) => layers);
    return places
      .flatMap((place) => all.filter((layer) => layer.place === place))
      .reduceRight((next, layer) => layer.wrap(next), innermost);
  }

  /** Composes the chain that every request goes through, and makes the server. */
  createServer(): void {
    const { parameters, logs, diagnostics, status, work } = this.#needs;
    const koa = this.#koa;
    setBasePath(koa, parameters.get('base path'));
    // As in Koa, middleware added from here on comes after the routes.
    const earlyCount = koa.middleware.length;
    const late: Handler = (ctx) => composed(koa.middleware.slice(earlyCount), () => {})(ctx);
    const last =
      this.#publicFolder && this.#spaPage ? spaFallback(this.#publicFolder, this.#spaPage, late) : late;
    const dispatch = this.router.dispatcher(this.#files?.fallback(last) ?? last);
    const handler = this.#layered(INNER_PLACES, composed(koa.middleware, dispatch));

    const compress = parameters.get<boolean>('compression') ? createCompressor() : undefined;
    const bodies = new BufferedBodies(parameters.get('max buffered bodies'), diagnostics);
    bodies.attachTo(koa);
    const runnerNeeds = { compress, log: logs.root, formatters: this.errorFormatters, bodies };
    const runner = new RequestRunner(handler, runnerNeeds);
    this.#runner = runner;
    const run = this.#layered(['exchange'], (ctx) => runner.run(ctx));
    const listener: RequestHandler = (req, res) =>
      void work.beginRequest(run, koa.contextFor(req as IncomingMessage, res as ServerResponse));
    koa.context.onerror = function (this: Context, error: unknown): void {
      if (error !== null && error !== undefined) runner.interrupt(this, error);
    };
    Object.assign(koa, { callback: () => listener });
    this.listener = listener;
    const options = { ...parameters.get<ServerOptions>('server options') };
    if (this.upgrades.isUsed)
      options.IncomingMessage = this.upgrades.requestClass(options.IncomingMessage ?? IncomingMessage);
    // A test's client couldn't trust the app's certificate at a loopback address.
    this.server = createServer(status.purpose === 'test' ? withoutTls(options) : options, listener);
    // Not in listen(): supertest and others open the server's port themselves.
    this.#connections = new Connections(this.server);
    if (!this.upgrades.isUsed) return;
    const pipeline = (last: Handler): ((ctx: Context) => void) => {
      const inner = this.#layered(['session', 'user'], composed(koa.middleware.slice(0, earlyCount), last));
      const handshakes = new RequestRunner(inner, { ...runnerNeeds, compress: undefined });
      const runHandshake = this.#layered(['exchange'], (ctx) => handshakes.run(ctx));
      return (ctx) => void work.beginRequest(runHandshake, ctx);
    };
    this.upgrades.attach({ server: this.server, pipeline }, (socket) => this.#connections?.disown(socket));
  }

  /** Opens the port, and resolves to a URL that reaches it. */
  async listen(): Promise<string> {
    const { parameters, logs, roots } = this.#needs;
    const server = this.server as Server;
    const given = parameters.get<number | string>('port');
    const url = await (typeof given === 'string'
      ? openSocket(server, given, roots.folders.at(-1) ?? '')
      : openPort(server, given, parameters.get<string | null>('host') || undefined));
    // A failed accept, such as for want of file descriptors, would otherwise end the process.
    server.on('error', (error) => logs.root.error('The server failed:', error));
    return url;
  }

  describe(): Pick<AppDescription, 'routes'> {
    const routes = this.routes
      .filter(({ isLacking }) => !isLacking)
      .map(({ verb, path, part, member, steps, status }) => ({
        verb,
        path,
        handler: part.label(member),
        steps: [...steps],
        ...(status && { status }),
      }));
    return { routes };
  }

  beginClosing(): void {
    this.#connections?.stopKeepingAlive();
  }

  async stopWork(timeout: number): Promise<void> {
    const outcome = await this.#connections?.close(timeout, () => this.running > 0);
    if (outcome?.wasCut)
      this.#needs.logs.root.warn(
        `Requests still under way after ${timeout} ms were cut. See 'shutdown timeout'.`,
      );
  }
}
