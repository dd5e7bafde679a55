import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { inject, Module, postinit, prelisten } from 'ravel';
import { field, Model } from 'ravel/models';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { testApp } from 'ravel/testing';
import supertest from 'supertest';
import { captureLogs, createApp } from '../support/app';
import { describeDatabases, freshDatabase } from '../support/databases';
import { startReplica } from '../support/replica';
import { failureOf } from '../support/wait';
import { appOn, codeOf, league, resource, start, Tags } from './support';

const items = (fields, options = undefined) => ({
  modules: { items: class extends Model('items', fields, options) {} },
});

describeDatabases("'sync models'", (kind) => {
  it('adds columns and indexes, and drops and alters nothing', async () => {
    const first = await start(
      kind,
      items({ name: field.string({ max: 5 }), old: field.string({ optional: true }) }),
    );
    await first.items.create([{ name: 'a', old: 'kept' }, { name: 'b' }]);
    const fields = {
      name: field.string({ max: 50, unique: true }),
      level: field.int({ default: 3, index: true }),
      tags: field.array(field.string(), { default: ["it's"] }),
      since: field.date({ default: new Date(5) }),
      token: field.string({ default: randomUUID, unique: true }),
      needed: field.bool(),
    };
    const app = appOn(first.database, items(fields, { timestamps: true }));
    const logs = captureLogs(app, 'warn');
    const model = (await app.start()).resolve('items');

    const [a, b] = await model.list();
    assert.deepEqual(
      [a.level, a.tags, a.since, a.needed, a.createdAt instanceof Date],
      [3, ["it's"], new Date(5), null, true],
    );
    assert.ok(a.token && a.token !== b.token);
    assert.match(JSON.stringify(logs), /items\.needed is required/);
    assert.equal(await codeOf(() => model.create({ name: 'a', needed: true })), 409);
    assert.equal((await first.items.get(a.id)).old, 'kept');
    if (kind !== 'sqlite')
      assert.equal(await codeOf(() => model.create({ name: 'too long', needed: true })), 400);
  });

  it('keeps the indexes of long names apart', async () => {
    const [a, b] = ['a', 'b'].map((end) => 'n'.repeat(62) + end);
    const parts = items({ [a]: field.int({ unique: true }), [b]: field.int({ unique: true }) });
    const { items: model } = await start((await start(kind, parts)).database, parts);
    await model.create({ [a]: 1, [b]: 1 });
    const { message } = await failureOf(() => model.create({ [a]: 2, [b]: 1 }));
    assert.equal(message, `Another row has the same '${b}'.`);
  });

  it('lets replicas start together, and has the tables there for @prelisten', async () => {
    @inject(Tags)
    class Seed extends Module {
      constructor(tags) {
        super();
        this.tags = tags;
      }
      @prelisten
      seed() {
        return this.tags.create({ name: 'seed' });
      }
    }
    const database = await freshDatabase(kind);
    const sites = await Promise.all(
      [1, 2, 3].map(() => start(database, { modules: { ...league, seed: Seed } })),
    );
    assert.equal(await sites[0].tags.count(), 3);
  });

  it('lets processes start together on an empty database', async function () {
    this.timeout(60_000);
    const { options } = await freshDatabase(kind);
    const source = `
      const { Model, field } = require('ravel/models');
      new (Object.values(require('ravel/providers/${kind}'))[0])(app, 'db');
      class Starts extends Model('starts', { pid: field.int({ unique: true }) }) {
        async note() { report((await this.create({ pid: process.pid })).id); }
      }
      app.module(Ravel.decorate(Starts, [], { note: [Ravel.prelisten] }));`;
    const params = { 'sync models': true, 'db options': options };
    const replicas = await Promise.all([1, 2].map(() => startReplica(source, { params })));
    assert.deepEqual(replicas.flatMap(({ reports }) => reports).sort(), [1, 2]);
  });

  it("outlasts 'always rollback transactions', and works under a test's rollback", async () => {
    const { tags, database } = await start(kind, { params: { 'always rollback transactions': true } });
    await tags.create({ name: 'gone' });
    assert.equal(await tags.count(), 0);

    const t = await testApp(
      appOn(database, {
        modules: { ...league, ...items({ n: field.int() }).modules },
        routes: [resource('/tags', Tags)],
      }),
      { rollback: true },
    );
    await t.resolve('items').create({ n: 1 });
    await t.fetch('/tags', { method: 'POST', json: { name: 'seen' } });
    assert.equal((await (await t.fetch('/tags')).json()).length, 1);
    await t.close();
    assert.equal(await tags.count(), 0);
  });

  it('names the step that fails, and does nothing unless it is set', async () => {
    const { items: model, database } = await start(kind, items({ name: field.string() }));
    await model.create([{ name: 'twin' }, { name: 'twin' }]);
    const error = await failureOf(() => start(database, items({ name: field.string({ unique: true }) })));
    assert.deepEqual([error.reason, /items_name_key/.test(error.message)], ['RAVEL_SYNC_FAILED', true]);
    const { tags } = await start(database, { params: { 'sync models': false } });
    assert.match((await failureOf(() => tags.count())).message, /tags/);
  });
});

describe('an in-memory SQLite', () => {
  const inMemory = (parts) =>
    createApp({ modules: { tags: Tags }, setup: (app) => new SQLiteProvider(app), ...parts });

  it('is synced for a server that is opened without listen()', async () => {
    const app = inMemory({ routes: [resource('/tags', Tags)] });
    await app.init();
    await supertest(app.server).post('/tags').send({ name: 'a' }).expect(201);
    await supertest(app.server)
      .get('/tags')
      .expect([{ id: 1, name: 'a' }]);
  });

  it('is synced at first use, even in a transaction that is undone', async () => {
    class Early extends Tags {
      @postinit
      async seed() {
        await failureOf(() => this.db.scoped(() => this.create({ name: 'undone' }).then(() => this.get(99))));
        await this.db.scoped(() => this.create({ name: 'kept' }));
      }
    }
    const app = await inMemory({ modules: { tags: Early } }).start();
    assert.deepEqual(await app.resolve('tags').list(), [{ id: 1, name: 'kept' }]);
  });
});
