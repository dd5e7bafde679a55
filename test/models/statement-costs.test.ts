import assert from 'node:assert/strict';
import { DefaultQueryCompiler } from 'kysely';
import { belongsTo, field, hasMany, Model } from 'ravel/models';
import sinon from 'sinon';
import { relayTo } from '../data/transactions/fixtures';
import { afterTest } from '../support/cleanup';
import { freshDatabase, needsDatabase } from '../support/databases';
import { resource, start } from './support';

class Teams extends Model(
  'teams',
  { name: field.string() },
  { relations: { players: hasMany('players', 'teamId') } },
) {}
class Players extends Model(
  'players',
  { level: field.int(), teamId: field.int() },
  { relations: { team: belongsTo('teams', 'teamId') } },
) {}

/** An app with one connection. `tripsOf` gives the packets that some work sends to the database. */
async function league(kind) {
  const database = await freshDatabase(kind);
  const relay = await relayTo(database.options);
  const size = kind === 'postgres' ? { max: 1 } : { connectionLimit: 1 };
  const register = (app) => database.register(app, 'db', { url: relay.url, ...size });
  const site = await start(
    { ...database, register },
    { modules: { teams: Teams, players: Players }, routes: [resource('/players', Players)] },
  );
  await site.teams.create([{ name: 'a' }, { name: 'b' }]);
  await site.players.create([5, 3, 5, 1, 3, 5].map((level, at) => ({ level, teamId: 1 + (at % 2) })));
  async function tripsOf(work) {
    relay.sent.length = 0;
    await work();
    return relay.sent.splice(0);
  }
  return { ...site, database, tripsOf };
}

for (const kind of ['postgres', 'mysql']) {
  describe(`The SQL of a Model on ${kind}`, () => {
    needsDatabase(kind);

    it('is compiled once for lists, alternatives, includes and cursor pages', async () => {
      const site = await league(kind);
      const idsOf = async (where) => (await site.players.list({ where })).map(({ id }) => id);
      const read = (ids, level) =>
        Promise.all([
          idsOf({ id: { in: ids } }),
          idsOf({ $or: [{ level }, { id: { notIn: ids } }] }),
          site.teams.get(ids[0], { include: ['players'] }).then(({ players }) => players.map(({ id }) => id)),
        ]);
      async function walk(limit) {
        const ids = [];
        for (let path = `/players?sort=-level&level[gt]=${limit}&limit=2`; path;) {
          const { json, headers } = await site.get(path);
          ids.push(...json.map(({ id }) => id));
          path = /<(.*)>/.exec(headers.link ?? '')?.[1];
        }
        return ids;
      }
      await read([1], 5);
      const expected = await walk(0);
      const compiles = sinon.spy(DefaultQueryCompiler.prototype, 'compileQuery');
      afterTest(() => compiles.restore());
      assert.deepEqual(await read([2, 3, 4], 1), [
        [2, 3, 4],
        [1, 4, 5, 6],
        [2, 4, 6],
      ]);
      assert.deepEqual(await walk(1), expected.slice(0, -1));
      assert.equal(compiles.callCount, 0);
      await idsOf({ teamId: { ne: 1 } });
      assert.equal(compiles.callCount, 1);
    });
  });
}

describe('The round trips of a ModelResource on MySQL', () => {
  needsDatabase('mysql');

  it('have no savepoint around a first write, and no COMMIT after a read', async () => {
    const site = await league('mysql');
    assert.equal((await site.tripsOf(() => site.get('/players/1'))).length, 2);
    const posted = await site.tripsOf(() => site.post('/players', { json: { level: 1, teamId: 1 } }));
    // MySQL, unlike MariaDB, has to read the new row.
    assert.equal(posted.filter((packet) => !packet.includes('select ')).length, 3);
  });

  it('need no check of a connection that has answered while the read was waiting for it', async () => {
    const site = await league('mysql');
    const trips = await site.tripsOf(() => Promise.all([1, 2, 3].map((id) => site.players.get(id))));
    assert.equal(trips.length, 4);
  });
});

for (const kind of ['postgres', 'mysql']) {
  describe(`A row that is locked twice on ${kind}`, () => {
    needsDatabase(kind);

    it('is read once, unless another statement came between', async () => {
      const site = await league(kind);
      const { db } = site.app;
      const levels = [];
      const lock = async (id) => levels.push((await site.players.get(id, { lock: true })).level);
      const trips = await site.tripsOf(() =>
        db.scoped(async () => {
          await lock(1);
          await lock(1);
          await db.current().query('update players set level = 9');
          await lock(1);
          await site.players.update(2, { level: 7 });
          await lock(2);
        }),
      );
      assert.deepEqual(levels, [5, 5, 9, 7]);
      assert.equal(trips.filter((packet) => /select .* for (no key )?update/.test(packet)).length, 4);
    });

    it('is read again once the savepoint that changed it has been undone', async () => {
      const site = await league(kind);
      const { db } = site.app;
      const lock = () => site.players.get(1, { lock: true });
      const change = async () => {
        await site.players.update(1, { level: 7 });
        throw new Error(`It is ${(await lock()).level}.`);
      };
      await db.scoped(async () => {
        await assert.rejects(db.scoped({ propagation: 'savepoint' }, change), { message: 'It is 7.' });
        assert.equal((await lock()).level, 5);
      });
    });
  });
}

describe('A page with `every` or `none` on PostgreSQL', () => {
  needsDatabase('postgres');

  it('reads only the rows that are related to its own', async () => {
    const site = await league('postgres');
    await site.database.query("insert into teams (name) select 'n' from generate_series(1, 2000)");
    await site.database.query(
      'insert into players (level, "teamId") select n % 97, 3 + n % 2000 from generate_series(1, 20000) n',
    );
    await site.database.query('analyze');
    const { db } = site.app;
    const counter =
      "select seq_tup_read + idx_tup_fetch as n from pg_stat_xact_user_tables where relname = 'players'";
    const rowsRead = async () => Number((await db.current().query(counter)).rows[0].n);
    for (const players of [{ every: { level: { gte: 0 } } }, { none: { level: -1 } }]) {
      await db.scoped(async () => {
        const before = await rowsRead();
        assert.equal((await site.teams.list({ where: { players }, limit: 20 })).length, 20);
        const count = (await rowsRead()) - before;
        assert.ok(count > 0 && count < 1000, `It read ${count} rows.`);
      });
    }
  });
});
