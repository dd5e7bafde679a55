// node bench/profile.mjs [kind ...]
// Where a server's CPU time goes under one kind of work, for Ravel and for the app that it is compared with.
import { productWork } from './lib/product-work.mjs';
import { table } from './lib/report.mjs';
import { leaveServerCore, startServer } from './lib/server.mjs';
import { startServices } from './lib/services.mjs';
import * as work from './lib/work.mjs';

const [WARM_UP_SECONDS, SECONDS] = [5, 5];

/** A sample belongs to the first area whose pattern matches its function's name and file. */
const AREAS = {
  'Writing to sockets': /^write(v|Buffer|Latin1String|Utf8String) $/,
  'Garbage collection': /^\(garbage collector\)/,
  AsyncLocalStorage: /async_hooks|^executionAsyncResource/,
  Promises: /^runMicrotasks/,
  Hashing: /crypto|^(init|oneShotDigest|digest|update|Hmac) $/,
  pg: /node_modules\/pg|pg-protocol/,
  'Ravel: Models': /dist\/lib\/(models|data\/sql)/,
  'Ravel: transactions, pool and deadlines': /dist\/(providers|lib\/(data\/transactions|operations\/deadlines|core))/,
  'Framework and app: the rest': / (file:\/\/)?\//,
  "The rest of Node's own code": /./,
};

leaveServerCore();
const { settings, database, stop } = await startServices();
const { postgres } = settings;
const products = await productWork(database);
const versus = (kind, own = {}, theirs = own) => ({
  kind,
  Ravel: ['ravel.cjs', own],
  Fastify: ['fastify.cjs', theirs],
});
const ofModels = (name) => versus(products[name], { postgres, products: true }, { postgres, products: 'pg' });
const KINDS = {
  get: versus(work.get),
  post: versus(work.post),
  transaction: versus(work.stored, { postgres }),
  'model-get': ofModels('GET by id'),
  'model-list': ofModels('A list of 20'),
  'model-post': ofModels('POST'),
  'model-patch': ofModels('PATCH'),
  'model-delete': ofModels('DELETE'),
  full: {
    kind: work.get,
    'Auth, Redis, PostgreSQL and static files': ['ravel.cjs', { ...settings, files: true }],
    Bare: ['ravel.cjs', {}],
  },
  background: {
    kind: work.get,
    'Jobs, a channel and deadlines': ['ravel.cjs', { postgres, background: true, deadline: true }],
    Bare: ['ravel.cjs', {}],
  },
};

/** The percentage of the busy samples that each area has. */
async function profile(kind, [file, appSettings]) {
  const server = await startServer(file, appSettings);
  await server.load(await kind.lines(appSettings, WARM_UP_SECONDS), WARM_UP_SECONDS);
  const lines = await kind.lines(appSettings, SECONDS);
  await server.usage('profile');
  await server.load(lines, SECONDS);
  const { nodes } = (await server.usage('profile')).profile;
  await server.stop();
  const busy = nodes.filter(({ callFrame }) => callFrame.functionName !== '(idle)');
  const total = busy.reduce((sum, { hitCount }) => sum + hitCount, 0);
  const shares = Object.fromEntries(Object.keys(AREAS).map((area) => [area, 0]));
  for (const { callFrame, hitCount } of busy) {
    const area = Object.keys(AREAS).find((each) =>
      AREAS[each].test(`${callFrame.functionName} ${callFrame.url}`),
    );
    shares[area] += (100 * hitCount) / total;
  }
  return shares;
}

try {
  const chosen = process.argv.slice(2);
  if (chosen.length === 0 || chosen.some((name) => !Object.hasOwn(KINDS, name)))
    throw new Error(`Name some of: ${Object.keys(KINDS).join(', ')}.`);
  for (const name of chosen) {
    const { kind, ...apps } = KINDS[name];
    const shares = [];
    for (const app of Object.values(apps)) shares.push(await profile(kind, app));
    const rows = Object.keys(AREAS).map((area) => [area, ...shares.map((each) => each[area].toFixed(1))]);
    table(`${name}, in % of the server's CPU time`, ['', ...Object.keys(apps)], rows);
  }
} finally {
  await stop();
}
