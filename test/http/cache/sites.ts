import { cache, decorate, invalidates, mapping, Routes } from 'ravel';
import { serve } from '../../support/app';
import { needsRedis, startCluster, startRedis } from '../../support/redis';

export const isHit = ({ headers }) => headers['x-ravel-cache'] === 'true';

/** Sends one Host to every replica, as a load balancer does. */
export function behindBalancer(site) {
  const by =
    (verb) =>
    (path = '/x', options = {}) =>
      site.send(verb, path, { ...options, headers: { host: 'shop.test', ...options.headers } });
  return { ...site, get: by('GET'), head: by('HEAD'), post: by('POST') };
}

/**
 * An app whose GET /:name is `read(ctx, run)`, cached, and whose POST /:name is `write`, which invalidates
 * the tag `name`. With Redis there are two replicas, `one` and `two`; without, those are the same.
 */
export async function cachedApp(
  read,
  { options = {}, write = () => {}, onRead = [], onWrite = [], onClass = [], ...parts } = {},
) {
  let runs = 0;
  class Api extends Routes {
    constructor() {
      super('/');
    }
    read(ctx) {
      return read.call(this, ctx, ++runs);
    }
    write(ctx) {
      return write.call(this, ctx);
    }
  }
  const byName = (ctx) => ctx.params.name;
  decorate(Api, onClass, {
    read: [mapping('GET', ':name'), cache({ tags: [byName], ...options }), ...onRead],
    write: [mapping('POST', ':name'), invalidates(byName), ...onWrite],
  });
  const start = async () => behindBalancer(await serve({ ...parts, routes: [Api] }));
  const one = await start();
  const isShared = Object.keys(parts.params ?? {}).some((name) => name.startsWith('redis'));
  return { one, two: isShared ? await start() : one, runs: () => runs };
}

/** Koa middleware around every route, as `setup`. */
export const using = (middleware) => (app) => app.on('post config koa', (koa) => void koa.use(middleware));

const STORES = { 'in process': undefined, 'on Redis': startRedis, 'on a Cluster': startCluster };

/** A suite for each store. `suite` gets a `cachedApp` on it, with keys apart from other tests'. */
export function describeStores(title, suite, kinds = Object.keys(STORES)) {
  for (const kind of kinds) {
    describe(`${title} ${kind}`, () => {
      const [endings, start] = [[], STORES[kind]];
      let [server, apps] = [undefined, 0];
      if (start) {
        needsRedis();
        before(async () => (server = await start({ cleanup: (end) => endings.push(end) })));
        after(() => Promise.all(endings.map((end) => end())));
      }
      suite((read, parts = {}) => {
        const redis = server && { ...server.params, 'redis prefix': `app${++apps}:` };
        return cachedApp(read, { ...parts, params: { ...redis, ...parts.params } });
      });
    });
  }
}
