import assert from 'node:assert/strict';
import { sql as statement } from 'kysely';
import { defineContext, Module, postclose, preclose } from 'ravel';
import { field, Model } from 'ravel/models';
import { definePlugin } from 'ravel/plugin';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { registerSdk } from '../../operations/telemetry/sdk';
import { createApp, serveOne } from '../../support/app';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';
import { project } from '../../support/folder';
import { needsRedis, startRedis } from '../../support/redis';
import { until } from '../../support/wait';
import { ravel } from '../../tools/cli/ravel';

const shop = defineContext('shop', { isolates: true });

/** Starts an app that uses a plugin, and gives that plugin's host. */
async function startHost(setup = (_host) => {}, parts = {}) {
  let host;
  const plugin = definePlugin({
    name: 'probe',
    parameters: { 'probe provider': {} },
    setup: (given) => setup((host = given)),
  });
  await createApp(parts).use(plugin).start();
  return host;
}

describe("a plugin's host", () => {
  it("hears an event in the emitter's transaction, which its failure rolls back", async () => {
    const seen = [];
    const listen = (host) => {
      host.onEmit('sold', (sku) => seen.push([sku, !!host.transaction, shop.current]));
      host.onEmit('sold', (sku) => assert.notEqual(sku, 'bad'));
    };
    class Till extends Module {}
    const { app } = await startHost(listen, {
      modules: { till: Till },
      setup: (app) => new SQLiteProvider(app),
    });
    const { events } = app.resolve(Till);
    const delivered = [];
    events.on('sold', (sku) => delivered.push(sku));
    await assert.rejects(app.db.scoped(() => events.emit('sold', 'bad')));
    await shop.run('a', () => app.db.scoped(() => events.emit('sold', 'good')));
    await until(() => delivered.length > 0);
    assert.deepEqual(seen, [
      ['bad', true, undefined],
      ['good', true, 'a'],
    ]);
    assert.deepEqual(delivered, ['good']);
  });

  it('refuses a form from another site, though it has no session cookie', async () => {
    let host;
    const plugin = definePlugin({ name: 'probe', setup: (given) => (host = given) });
    const site = await serveOne('POST', (ctx) => (host.refuseCrossSite(ctx), 'sent'), {
      params: { 'trusted origins': ['https://friend.test'] },
      setup: (app) => app.use(plugin),
    });
    const statuses = [];
    for (const origin of ['https://other.test', 'https://friend.test', `http://127.0.0.1:${site.port}`])
      statuses.push((await site.post('/x', { headers: { origin } })).status);
    assert.deepEqual(statuses, [403, 201, 201]);
  });

  it('adds a gauge to the telemetry', async () => {
    const sdk = registerSdk();
    const measure = async () => [{ value: 7, labels: { kind: 'late' } }];
    await startHost((host) => host.gauge({ name: 'probe.items', unit: '{item}', description: '', measure }));
    const points = await sdk.points('probe.items');
    assert.deepEqual(
      points.map(({ value, attributes }) => [value, attributes]),
      [[7, { kind: 'late' }]],
    );
  });

  it('has no replicas without Redis', async () => {
    assert.equal((await startHost()).replicas, undefined);
  });

  it('closes with nothing of the work that called close()', async () => {
    const seen = [];
    class Hooks extends Module {
      @preclose @postclose look() {
        seen.push(shop.current);
      }
    }
    const watch = (host) => host.on('closing', () => seen.push(host.transaction));
    const { app } = await startHost(watch, {
      modules: { hooks: Hooks },
      setup: (app) => new SQLiteProvider(app),
    });
    await shop.run('a', () =>
      app.db.scoped(async () => {
        void app.close();
        await until(() => seen.length > 0);
      }),
    );
    await app.close();
    assert.deepEqual(seen, [undefined, undefined, undefined]);
  });
});

describe("a plugin's replicas", () => {
  needsRedis();

  it('all hear a message, with no context of its sender or subscriber, until they unsubscribe', async () => {
    const redis = await startRedis();
    const hosts = [
      await startHost(undefined, { params: redis.params }),
      await startHost(undefined, { params: redis.params }),
    ];
    const heard = [[], []];
    const stops = hosts.map(({ replicas }, at) =>
      shop.run('subscriber', () =>
        replicas.subscribe('news', (text) => heard[at].push([text, shop.current])),
      ),
    );
    const subscribers = async () =>
      (await redis.call('pubsub', 'numsub', ...(await redis.call('pubsub', 'channels', '*probe*'))))[1];
    await until(async () => (await subscribers()) === 2);
    await shop.run('sender', () => hosts[0].replicas.publish('news', 'first'));
    await until(() => heard.every((each) => each.length === 1));
    stops[0]();
    await hosts[0].replicas.publish('news', 'second');
    await until(() => heard[1].length === 2);
    assert.deepEqual(heard, [
      [['first', undefined]],
      [
        ['first', undefined],
        ['second', undefined],
      ],
    ]);
  });
});

describeDatabases("a plugin's tables", (kind) => {
  it('are upgraded once and keep their rows, and an older version still starts on them', async () => {
    const database = await freshDatabase(kind);
    const run = (text) => (db) => statement.raw(text).execute(db);
    const start = (table) =>
      startHost((host) => host.on('wire', () => host.tables([table], 'probe provider')), {
        setup: database.register,
      });
    const older = { name: 'probe_v1', create: run('create table probe_v1 (a integer)') };
    const newer = {
      name: 'probe_v1',
      create: run('create table probe_v1 (a integer, b integer default 2)'),
      upgrades: [{ run: run('alter table probe_v1 add column b integer default 2') }],
    };
    await start(older);
    await database.query('insert into probe_v1 values (1)');
    for (const table of [newer, newer, older]) await start(table);
    assert.deepEqual(await database.query('select * from probe_v1'), [{ a: 1, b: 2 }]);
  });
});

describeDatabases(
  "a plugin's onBegin",
  (kind) => {
    it("is in a real transaction before a Model's single read", async () => {
      class Notes extends Model('notes', { text: field.string() }) {}
      const seen = [];
      const mark = (host) =>
        host.onBegin(async () => {
          await host.app.db
            .current()
            .query('select set_config($1, $2, true)', ['application_name', 'marked']);
          seen.push(...(await sql(host.app.db.current(), 'show application_name')));
        });
      const { app } = await startHost(mark, {
        modules: { notes: Notes },
        params: { 'sync models': true },
        setup: (await freshDatabase(kind)).register,
      });
      // The first read also looks the table's layout up.
      await app.resolve(Notes).list();
      seen.length = 0;
      await app.resolve(Notes).list();
      assert.deepEqual(seen, [{ application_name: 'marked' }]);
    });
  },
  ['postgres'],
);

describe("a plugin's command", () => {
  it("gets its arguments and options, and doesn't take a path among them for the app", async () => {
    const root = project({
      'package.json': '{}',
      'rows.csv': 'a,b',
      'out/old.txt': '',
      'app.js': `const run = ({ args, options, instance, print }) => print(JSON.stringify([args, options, instance]));
        const options = { '--out-dir <folder>': 'where to', '--dry': 'change nothing' };
        const plugin = require('ravel/plugin').definePlugin({
          name: 'rows',
          setup: () => 'made',
          commands: [{ usage: 'rows load <table> [files...]', description: 'load rows', options, run }],
        });
        module.exports = new (require('ravel'))().use(plugin);`,
    });
    for (const [words, expected] of [
      ['notes ./rows.csv --out-dir ./out', [['notes', './rows.csv'], { outDir: './out' }, 'made']],
      ['--dry notes app.js', [['notes'], { dry: true }, 'made']],
    ]) {
      const { stdout, stderr } = await ravel(root, 'rows', 'load', ...words.split(' '));
      assert.equal(stdout, `${JSON.stringify(expected)}\n`, stderr);
    }
  });
});
