import assert from 'node:assert/strict';
import { attach, belongsTo, eachRow, field, hasMany, manyToMany, Model } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { failureOf } from '../support/wait';
import { codeOf, countSelects, race, refusalOf, start } from './support';

const namesOf = (rows) => rows.map(({ name }) => name).join('');

async function startLeague(kind) {
  const site = await start(kind);
  await site.teams.create([{ name: 'r' }, { name: 'g' }, { name: 'y' }]);
  await site.tags.create([{ name: 'x' }, { name: 'z' }]);
  await site.players.create([
    { name: 'a', level: 1, teamId: 1, tags: attach([1, 2]) },
    { name: 'b', level: 5, teamId: 1, tags: attach([2]) },
    { name: 'c', level: 9, teamId: 1, secret: 's' },
    { name: 'd', level: 7, teamId: 2 },
    { name: 'e', level: 3 },
  ]);
  await site.profiles.create({ motto: 'go', playerId: 2 });
  return site;
}

describeDatabases('reads', (kind) => {
  it('combine conditions, and reach through every kind of relation', async () => {
    const { players, teams } = await startLeague(kind);
    for (const [model, where, expected] of [
      [players, { $or: [{ level: { gt: 8 } }, { team: { name: 'g' } }] }, 'cd'],
      [players, { $and: [{ level: { gt: 1 } }, { level: { lt: 7 } }] }, 'be'],
      [players, { $not: { teamId: 1 } }, 'de'],
      [players, { $not: { team: { name: 'r' } } }, 'de'],
      [players, { teamId: { notIn: [1] } }, 'de'],
      [players, { teamId: { notIn: [1, null] } }, 'd'],
      [players, { teamId: { notIn: [] } }, 'abcde'],
      [players, { teamId: { in: [] } }, ''],
      [players, { $or: [] }, ''],
      [players, { $and: [] }, 'abcde'],
      [players, { $not: {} }, ''],
      [players, { name: { startsWith: 'A' } }, 'a'],
      [players, { name: { startsWith: '%' } }, ''],
      [players, { team: null }, 'e'],
      [players, { profile: { motto: 'go' } }, 'b'],
      [players, { tags: { some: { name: 'z' }, none: { name: 'x' } } }, 'b'],
      [players, { tags: { every: { name: 'z' } } }, 'bcde'],
      [teams, { players: { every: { secret: 's' } } }, 'y'],
      [teams, { players: { some: { tags: { some: { name: 'x' } } } } }, 'r'],
    ]) {
      assert.equal(namesOf(await model.list({ where })), expected, JSON.stringify(where));
      assert.equal(await model.count(where), expected.length);
    }
    assert.equal(await players.deleteWhere({ team: { players: { some: { name: 'd' } } } }), 1);
  });

  it('take conditions up to their bounds, and refuse more with 400', async () => {
    const { players } = await startLeague(kind);
    const nested = (depth) => (depth === 0 ? { name: 'a' } : { $not: nested(depth - 1) });
    const wide = (length) => ({ $or: Array.from({ length }, (_, n) => ({ level: n + 7 })) });
    const related = (length) => ({ $or: Array.from({ length }, () => ({ team: { name: 'g' } })) });
    const chain = (depth) =>
      depth === 0 ? { name: 'd' } : { team: { players: { some: chain(depth - 2) } } };
    const counts = [];
    for (const where of [nested(16), wide(4999), related(32), chain(16)])
      counts.push(await players.count(where));
    assert.deepEqual(counts, [1, 2, 1, 1]);

    const circular = {};
    circular.$and = [circular];
    for (const where of [nested(17), wide(5000), related(33), circular])
      assert.deepEqual(await refusalOf(() => players.count(where)), [400, 'where']);
    for (const [where, path] of [
      [{ $or: {} }, '$or'],
      [{ $or: [undefined] }, '$or.0'],
      [{ $not: undefined }, '$not'],
      [{ team: undefined }, 'team'],
      [{ team: { nope: 1 } }, 'team.nope'],
      [{ tags: { name: 'x' } }, 'tags'],
      [{ tags: { some: undefined } }, 'tags.some'],
      [{ level: { startsWith: '1' } }, 'level.startsWith'],
    ])
      assert.deepEqual(await refusalOf(() => players.deleteWhere(where)), [400, path]);
    assert.throws(() => players.watch({ $or: [{ team: { name: 'r' } }] }, () => {}), /relation/);
  });

  it('select fields, count relations, and limit includes for each parent', async () => {
    const { players, teams } = await startLeague(kind);
    assert.deepEqual(await players.get(1, { select: ['name'] }), { id: 1, name: 'a' });
    assert.deepEqual(
      await players.find({ level: 5 }, { select: ['label'], withCount: ['tags'], include: ['team'] }),
      {
        id: 2,
        label: 'b (5)',
        tagsCount: 1,
        team: { id: 1, name: 'r' },
      },
    );
    assert.equal(JSON.stringify(await players.get(3, { select: ['secret'] })), '{"id":3}');

    const include = {
      players: {
        where: { level: { lt: 9 } },
        sort: '-level',
        limit: 1,
        select: ['name'],
        withCount: ['tags'],
        include: { tags: { select: [], sort: '-name', limit: 1 }, profile: true },
      },
    };
    const selects = countSelects(kind);
    const rows = await teams.list({ withCount: ['players'], include });
    const profile = { id: 1, motto: 'go', playerId: 2 };
    assert.deepEqual(rows, [
      {
        id: 1,
        name: 'r',
        playersCount: 3,
        players: [{ id: 2, name: 'b', tagsCount: 1, tags: [{ id: 2 }], profile }],
      },
      {
        id: 2,
        name: 'g',
        playersCount: 1,
        players: [{ id: 4, name: 'd', tagsCount: 0, tags: [], profile: null }],
      },
      { id: 3, name: 'y', playersCount: 0, players: [] },
    ]);
    assert.equal(selects(), 4);
    for (const options of [{ select: ['nope'] }, { withCount: ['nope'] }, { include: { team: { limt: 1 } } }])
      assert.equal(await codeOf(() => players.list(options)), 400);
  });

  it('lock rows until the transaction ends, and only inside one that can write', async () => {
    const { app, players } = await startLeague(kind);
    const options = { lock: true, withCount: ['tags'], include: ['team'] };
    const reads = [
      () => players.get(1, options),
      () => players.find({ team: { name: 'r' } }, options),
      async () => (await players.list({ ...options, sort: 'name', limit: 1 }))[0],
    ];
    await race((n) =>
      app.db.scoped(async () => players.update(1, { level: (await reads[n % 3]()).level + 1 })),
    );
    assert.equal((await players.get(1)).level, 13);
    for (const read of reads) {
      assert.match((await failureOf(read)).message, /outside a transaction/);
      assert.match((await failureOf(() => app.db.scoped({ readOnly: true }, read))).message, /read-only/);
    }
  });

  it('go through many rows with eachRow, whose loop may write or stop', async () => {
    const { players } = await start(kind);
    const rows = await players.create(
      Array.from({ length: 2300 }, (_, n) => ({ name: `p${n}`, level: n % 7 })),
    );
    const seen = [];
    for await (const { id } of eachRow(players, {
      where: { level: { ne: 3 } },
      sort: '-level',
      select: [],
    })) {
      if (seen.push(id) % 500 === 0) await players.delete(id);
    }
    const expected = rows.filter(({ level }) => level !== 3).sort((a, b) => b.level - a.level || b.id - a.id);
    assert.deepEqual(
      seen,
      expected.map(({ id }) => id),
    );
    for await (const row of eachRow(players)) {
      assert.equal(row.name, 'p0');
      break;
    }
    assert.equal(await codeOf(() => eachRow(players, { where: { nope: 1 } }).next()), 400);
  });

  it('follow keys of every kind, under other column names', async () => {
    const naming = 'snake_case';
    const labels = manyToMany('labels', { through: 'item_labels', from: 'itemId', to: 'labelId' });
    class Labels extends Model(
      'labels',
      { name: field.string() },
      { id: field.string({ column: 'code' }) },
    ) {}
    class Boxes extends Model(
      'boxes',
      { parentId: field.bigint({ optional: true }) },
      {
        id: field.bigint(),
        naming,
        relations: { items: hasMany('items', 'boxId'), parent: belongsTo('boxes', 'parentId') },
      },
    ) {}
    class Items extends Model(
      'items',
      { boxId: field.bigint() },
      { id: field.uuid(), naming, relations: { box: belongsTo('boxes', 'boxId'), labels } },
    ) {}
    const site = await start(kind, { modules: { labels: Labels, boxes: Boxes, items: Items } });
    await site.labels.create(['a', 'A', '01'].map((id) => ({ id, name: id })));
    assert.deepEqual(await site.boxes.create([{}, { parentId: 1 }]), [
      { id: '1', parentId: null },
      { id: '2', parentId: '1' },
    ]);
    const given = 'FFFFFFFF-0000-4000-8000-00000000000A';
    const made = await site.items.create([
      { boxId: 2, id: given },
      { boxId: '2', labels: attach(['A', '01']) },
      { boxId: 1 },
    ]);
    assert.equal(made[0].id, given.toLowerCase());
    assert.match(made[1].id, /^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab]/);
    assert.ok(made[1].id < made[2].id);

    const box = await site.boxes.find(
      { parent: { parentId: null }, items: { some: { labels: { some: { id: 'A' } } } } },
      { withCount: ['items'], include: { parent: true, items: { limit: 1, include: ['labels'] } } },
    );
    assert.deepEqual([box.itemsCount, box.parent.id, namesOf(box.items[0].labels)], [2, '1', '01A']);
    assert.equal((await site.items.get(given)).boxId, '2');
    assert.deepEqual(await refusalOf(() => site.labels.create({ name: 'x' })), [400, 'id']);
    assert.deepEqual(await refusalOf(() => site.labels.create({ id: 'a', name: 'x' })), [409, 'id']);
    assert.deepEqual(await refusalOf(() => site.items.create({ id: given, boxId: 1 })), [409, 'id']);
    for (const [model, id] of [
      [site.items, '7'],
      [site.boxes, '9'.repeat(30)],
      [site.labels, 1],
    ])
      assert.equal(await codeOf(() => model.get(id)), 404);
  });
});
