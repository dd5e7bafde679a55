import assert from 'node:assert/strict';
import { before as runsFirst, decorate, defineStep, transaction } from 'ravel';
import { belongsTo, field, Model } from 'ravel/models';
import sinon from 'sinon';
import { afterTest } from '../support/cleanup';
import { describeDatabases, freshDatabase, needsDatabase } from '../support/databases';
import { gate, until } from '../support/wait';
import { conflict, relayTo } from '../data/transactions/fixtures';
import { follow, resource, start } from './support';

class Shelves extends Model('shelves', { name: field.string() }) {}

const FIELDS = {
  name: field.string({ max: 10, unique: true }),
  stock: field.int({ default: 0, min: 0 }),
  isOpen: field.bool({ default: false }),
  dueAt: field.date({ optional: true }),
  shelfId: field.int({ optional: true }),
};
const productsWith = (options = {}) =>
  class extends Model('products', FIELDS, {
    relations: { shelf: belongsTo('shelves', 'shelfId') },
    ...options,
  }) {};

/** A shop on PostgreSQL whose one connection has just been used. `packetsOf` gives what a request sends to it. */
async function shop({ Products = productsWith(), change = (Api) => Api, modules = {}, params = {} } = {}) {
  const database = await freshDatabase('postgres');
  const relay = await relayTo(database.options);
  const register = (app) => database.register(app, 'db', { url: relay.url, max: 1 });
  const site = await start(
    { ...database, register },
    {
      modules: { shelves: Shelves, products: Products, ...modules },
      routes: [change(resource('/products', Products))],
      params,
    },
  );
  const now = performance.now();
  const clock = sinon.stub(performance, 'now').returns(now);
  afterTest(() => clock.restore());
  await site.products.create({ name: 'tea' });

  async function packetsOf(method, path, status, options) {
    relay.sent.length = 0;
    const response = await site[method](path, options);
    assert.equal(response.status, status, response.text);
    return relay.sent.splice(0);
  }
  const stored = async () =>
    (await database.query('select name from products order by id')).map((row) => row.name);
  return { ...site, relay, packetsOf, stored };
}

describe('The round trips of a ModelResource on PostgreSQL', () => {
  needsDatabase('postgres');
  const coffee = { json: { name: 'coffee' } };

  it('are few for each generated handler', async () => {
    const site = await shop();
    for (const [most, ...request] of [
      [1, 'get', '/products/1', 200],
      [1, 'get', '/products/2', 404],
      [1, 'get', '/products?name=tea&sort=-stock', 200],
      [2, 'post', '/products', 201, coffee],
      [3, 'patch', '/products/2', 200, { json: { stock: 3, isOpen: true } }],
      [2, 'patch', '/products/9', 404, { json: { stock: 3 } }],
      [3, 'delete', '/products/1', 204],
    ]) {
      const packets = await site.packetsOf(...request);
      assert.ok(packets.length <= most, `${request.join(' ')} took ${packets.length}`);
    }
    assert.deepEqual(await site.stored(), ['coffee']);
  });

  it("keep nothing under 'always rollback transactions'", async () => {
    const site = await shop({ params: { 'always rollback transactions': true } });
    await site.packetsOf('post', '/products', 201, coffee);
    assert.deepEqual(await site.stored(), []);
  });

  it("go through a stub that a test puts on the Model's method", async () => {
    const site = await shop();
    sinon.stub(site.products, 'create').resolves({ id: 7, name: 'stubbed' });
    assert.equal((await site.post('/products', coffee)).json.name, 'stubbed');
    assert.deepEqual(await site.stored(), ['tea']);
  });

  it("go through a wrapper that is put on the provider's own method", async () => {
    const site = await shop();
    const [provider] = site.app.databaseProviders();
    const begins = sinon.spy(provider, 'getTransactionConnection');
    await site.packetsOf('get', '/products/1', 200);
    await site.packetsOf('post', '/products', 201, coffee);
    assert.equal(begins.callCount, 2);
  });

  it('answer 500, and do not write again, when the answer to the commit is lost', async () => {
    const site = await shop();
    site.relay.on('COMMIT', 'lose answer');
    assert.equal((await site.post('/products', { json: { name: 'once' } })).status, 500);
    await until(async () => (await site.stored()).includes('once'));
    assert.equal(site.relay.sent.filter((packet) => packet.includes('once')).length, 1);
  });

  it('tell live readers of each write', async () => {
    const Products = productsWith();
    const site = await shop({ Products, change: () => resource('/products', Products, { live: true }) });
    const stream = await follow(site, '/products/live');
    await site.post('/products', coffee);
    await site.patch('/products/2', { json: { stock: 4 } });
    await site.delete('/products/2');
    const changes = () => stream.events.filter(([, row]) => row?.id === 2).map(([type]) => type);
    await until(() => changes().length === 3);
    assert.deepEqual(changes(), ['created', 'updated', 'deleted']);
  });
});

describeDatabases('A step outside the transaction of a generated handler', (kind) => {
  async function behind(middleware) {
    const outer = defineStep('outer', { at: 'guarded' }, () => middleware);
    const Products = productsWith();
    const site = await start(kind, {
      modules: { shelves: Shelves, products: Products },
      routes: [decorate(class extends resource('/products', Products) {}, [outer()])],
    });
    await site.products.create({ name: 'tea' });
    return site;
  }

  it('can read the row once the handler has finished', async () => {
    const site = await behind(async function (ctx, next) {
      await next();
      ctx.set('X-Stock', String((await this.row(ctx)).stock));
    });
    const changed = await site.patch('/products/1', { json: { stock: 2, dueAt: '2030-01-01T00:00:00Z' } });
    assert.deepEqual([changed.status, changed.headers['x-stock']], [200, '2']);
    const read = await site.get('/products/1');
    assert.deepEqual([read.status, read.headers['x-stock']], [200, '2']);
  });

  it('can have a transaction of its own, and the 409 still names the key at fault', async () => {
    const site = await behind(function (_ctx, next) {
      return this.db.scoped(() => next());
    });
    const headers = { accept: 'application/json' };
    const { status, json } = await site.post('/products', { json: { name: 'a', shelfId: 9 }, headers });
    assert.deepEqual([status, json.errors.map(({ path }) => path)], [409, ['shelfId']]);
  });
});

describe('A generated DELETE that is waiting when the first stream opens', () => {
  needsDatabase('postgres');

  it('ends the stream of a list that it cascades into', async () => {
    const shelf = belongsTo('shelves', 'shelfId', { onDelete: 'cascade' });
    const Products = productsWith({ relations: { shelf } });
    const site = await start('postgres', {
      modules: { shelves: Shelves, products: Products },
      routes: [resource('/shelves', Shelves), resource('/products', Products, { live: true })],
    });
    await site.shelves.create({ name: 'top' });
    await site.products.create({ name: 'tea', shelfId: 1 });
    const [locked, mayCommit] = [gate(), gate()];
    const holding = site.app.db.scoped(async () => {
      await site.shelves.get(1, { lock: true });
      locked.open();
      await mayCommit;
    });
    await locked;
    const deleting = site.delete('/shelves/1');
    const waiting =
      "select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
    await until(async () => (await site.database.query(waiting)).length > 0);
    const stream = await follow(site, '/products/live');
    mayCommit.open();
    await holding;
    assert.equal((await deleting).status, 204);
    await until(() => stream.isClosed);
  });
});

describe("A generated handler's ETag and Link", () => {
  async function behind(middleware) {
    const Products = productsWith();
    const site = await start('sqlite', {
      modules: { shelves: Shelves, products: Products },
      routes: [decorate(class extends resource('/products', Products) {}, [runsFirst(middleware)])],
    });
    await site.products.create([{ name: 'tea' }, { name: 'coffee' }]);
    return site;
  }

  it('can be read and added to by middleware', async () => {
    const site = await behind(async (ctx, next) => {
      await next();
      ctx.set('X-Seen', ctx.response.get('ETag') ?? '');
      ctx.append('Link', '</help>; rel="help"');
    });
    const { headers } = await site.get('/products/1');
    assert.match(headers['x-seen'], /^"[\da-f]{24}"$/);
    assert.equal(headers['x-seen'], headers.etag);
    assert.match((await site.get('/products?limit=1')).headers.link, /rel="next", <\/help>; rel="help"$/);
  });

  it('are those of the last attempt, when the transaction is retried', async () => {
    const Products = productsWith();
    let attempts = 0;
    class Api extends resource('/products', Products) {
      async getAll(ctx) {
        const rows = await super.getAll(ctx);
        if (++attempts === 1) throw conflict();
        return rows;
      }
    }
    const site = await start('sqlite', {
      modules: { shelves: Shelves, products: Products },
      routes: [decorate(Api, [], { getAll: [transaction({ retries: 1 })] })],
    });
    await site.products.create([{ name: 'tea' }, { name: 'coffee' }]);
    const { headers } = await site.get('/products?limit=1');
    assert.deepEqual([attempts, headers.link.match(/rel="next"/g).length], [2, 1]);
  });

  it('are not sent with an error that follows', async () => {
    const site = await behind((_ctx, next) => next().then(() => Promise.reject(new Error('late'))));
    const { status, headers } = await site.get('/products/1');
    assert.deepEqual([status, headers.etag], [500, undefined]);
  });
});

describe('A generated GET on a SQLite file', () => {
  it('does not wait behind a writer', async () => {
    const Products = productsWith();
    const modules = { shelves: Shelves, products: Products };
    const site = await start('sqlite', { modules, routes: [resource('/products', Products)] });
    const [written, mayCommit] = [gate(), gate()];
    const writing = site.app.db.scoped(async () => {
      await site.products.create({ name: 'tea' });
      written.open();
      await mayCommit;
    });
    await written;
    assert.deepEqual((await site.get('/products')).json, []);
    mayCommit.open();
    await writing;
    assert.equal((await site.get('/products/1')).status, 200);
  });

  it('can write from an override, middleware, a step or a scope', async () => {
    const Products = productsWith();
    const note = () => site.shelves.create({ name: 'seen' });
    const noting = (_ctx, next) => note().then(next);
    const decorated = (path, decorator) => decorate(class extends resource(path, Products) {}, [decorator]);
    const routes = [
      class extends resource('/override', Products) {
        getAll(ctx) {
          return note().then(() => super.getAll(ctx));
        }
      },
      decorated('/before', runsFirst(noting)),
      decorated('/step', defineStep('note', { at: 'handler' }, () => noting)()),
      resource('/scope', Products, { scope: () => note().then(() => ({})) }),
    ];
    const site = await start('sqlite', { modules: { shelves: Shelves, products: Products }, routes });
    for (const path of ['/override', '/before', '/step', '/scope'])
      assert.equal((await site.get(path)).status, 200, path);
    assert.equal(await site.shelves.count(), 4);
  });
});
