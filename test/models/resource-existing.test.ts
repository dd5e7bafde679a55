import assert from 'node:assert/strict';
import { field, Model } from 'ravel/models';
import { describeDatabases, freshDatabase } from '../support/databases';
import { resource, start } from './support';

const KEYS = { sqlite: 'integer', postgres: 'serial', mysql: 'integer auto_increment' };

/** Serves a table that Ravel didn't make, at /things and at any further `routes`. */
async function serveTable(kind, columns, insertion, fields, routes = () => []) {
  const database = await freshDatabase(kind);
  await database.query(`create table things (id ${KEYS[kind]} primary key, ${columns})`);
  await database.query(insertion);
  class Things extends Model('things', fields, { managed: false }) {}
  return start(database, {
    modules: { things: Things },
    routes: [resource('/things', Things), ...routes(Things)],
  });
}

describeDatabases("A ModelResource on another program's table", (kind) => {
  const asText = (column) => `cast(${column} as ${kind === 'mysql' ? 'char' : 'text'}) as ${column}`;

  it('checks only the changed values of a row that is sent back', async () => {
    const [timeType, listType, time, list] = {
      sqlite: ['datetime', 'json', '0001-01-01T00:00:00.000Z', '[1,null]'],
      postgres: ['timestamp', 'integer[]', '0001-01-01', '{1,null}'],
      mysql: ['datetime', 'json', '0000-00-00', '[1,null]'],
    }[kind];
    const site = await serveTable(
      kind,
      `name text, mail text, seen ${timeType}, votes ${listType}, level integer`,
      `insert ${kind === 'mysql' ? 'ignore' : ''} into things values (1, 'far too long', 'none', '${time}', '${list}', 1)`,
      {
        name: field.string({ max: 5 }),
        mail: field.email(),
        seen: field.date(),
        votes: field.array(field.int()),
        level: field.int(),
      },
    );
    const untouched = () =>
      site.database.query(`select name, mail, ${asText('seen')}, ${asText('votes')} from things`);
    const before = await untouched();
    const { json: row } = await site.get('/things/1');
    for (const [level, verb] of ['put', 'patch'].entries()) {
      const changed = await site[verb]('/things/1', { json: { ...row, level } });
      assert.deepEqual([changed.status, changed.json], [200, { ...row, level }]);
      const json = { ...row, name: 'still too long', votes: [2, null] };
      const refused = await site[verb]('/things/1', { json });
      assert.deepEqual(
        refused.json.errors.map(({ path }) => path),
        ['name', 'votes.1'],
      );
    }
    const form = {
      body: 'name=far+too+long&mail=none&level=7',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
    };
    assert.equal((await site.patch('/things/1', form)).json.level, 7);
    assert.deepEqual(await untouched(), before);
    assert.equal((await site.post('/things', { json: row })).status, 400);
  });

  it('keeps the digits that a merge patch does not name', async () => {
    const site = await serveTable(
      kind,
      `doc ${kind === 'postgres' ? 'jsonb' : 'json'}`,
      `insert into things values (1, '{"ref": 9007199254740993, "more": {"ids": [9007199254740995], "gone": 1}}')`,
      { doc: field.json() },
    );
    const body = '{"doc":{"seen":true,"more":{"gone":null}}}';
    const headers = { 'content-type': 'application/merge-patch+json' };
    assert.equal((await site.patch('/things/1', { body, headers })).status, 200);
    const [{ doc }] = await site.database.query(`select ${asText('doc')} from things`);
    assert.deepEqual(JSON.parse(doc.replace(/\d{16}/g, '"$&"')), {
      ref: '9007199254740993',
      more: { ids: ['9007199254740995'] },
      seen: true,
    });
  });

  it('lets a write replace a value that is unreadable', async () => {
    const site = await serveTable(kind, 'level bigint', 'insert into things values (1, 9007199254740993)', {
      level: field.int(),
    });
    assert.equal((await site.get('/things/1')).status, 500);
    assert.deepEqual((await site.patch('/things/1', { json: { level: 2 } })).json, { id: 1, level: 2 });
  });

  if (kind === 'postgres') {
    it('keeps a NaN in a row that is sent back, and clears it when asked', async () => {
      const fields = { ratio: field.float({ optional: true }), level: field.int() };
      const site = await serveTable(
        kind,
        'ratio float8, level integer',
        "insert into things values (1, 'NaN', 1)",
        fields,
      );
      const stored = async () => (await site.database.query('select ratio, level from things'))[0];
      const { json: row } = await site.get('/things/1');
      for (const [level, verb] of ['put', 'patch'].entries()) {
        await site[verb]('/things/1', { json: { ...row, level } });
        assert.deepEqual(await stored(), { ratio: NaN, level });
      }
      await site.patch('/things/1', { json: { ratio: null } });
      assert.equal((await stored()).ratio, null);
    });
  }

  if (kind === 'sqlite') return;

  it('answers 400 to a filter that is no time of day, and 404 to such a key', async () => {
    const site = await serveTable(
      kind,
      'opens time',
      "insert into things values (1, '00:00')",
      { opens: field.string({ unique: true }) },
      (Things) => [resource('/by', Things, { lookup: 'opens' }), resource('/at/:opens/things', Things)],
    );
    const statusOf = async (path) => (await site.get(path)).status;
    for (const query of ['opens=25:61', 'opens[gt]=soon', 'opens[in]=09:00,25:61&count=true'])
      assert.equal(await statusOf(`/things?${query}`), 400, query);
    for (const path of ['/by/25:61', '/at/25:61/things/1']) assert.equal(await statusOf(path), 404, path);
    assert.equal((await site.get('/things?opens=00:00')).json.length, 1);
    assert.equal(await statusOf('/by/00:00:00'), 200);
  });
});
