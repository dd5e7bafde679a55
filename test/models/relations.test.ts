import assert from 'node:assert/strict';
import { belongsTo, field, hasMany, manyToMany, Model } from 'ravel/models';
import { describeDatabases, freshDatabase } from '../support/databases';
import { failureOf } from '../support/wait';
import { codeOf, countSelects, league, Players, resource, start, Tags, Teams } from './support';

describeDatabases('relations', (kind) => {
  it('load each kind, with null or an empty list where there is nothing', async () => {
    const { teams, players, profiles, tags } = await start(kind);
    const [red] = await teams.create([{ name: 'red' }, { name: 'empty' }]);
    const [ann, bob] = await players.create([{ name: 'ann', teamId: red.id }, { name: 'bob' }]);
    const profile = await profiles.create({ motto: 'hi', playerId: ann.id });
    const [fast, tall] = await tags.create([{ name: 'fast' }, { name: 'tall' }]);
    const pairs = [tall, fast].map(({ id }) => ({ playerId: ann.id, tagId: id }));
    await players.query.insertInto('taggings').values(pairs).execute();

    assert.deepEqual(await players.list({ include: ['team', 'profile', 'tags'] }), [
      { ...ann, team: red, profile, tags: [fast, tall] },
      { ...bob, team: null, profile: null, tags: [] },
    ]);
    assert.deepEqual(
      (await teams.list({ include: ['players'] })).map((team) => team.players),
      [[ann], []],
    );
    await tags.delete(fast.id);
    const deep = await players.get(ann.id, { include: ['team.players.tags'] });
    assert.deepEqual(deep.team.players[0].tags, [tall]);
    for (const path of ['taem', 'team.nope', 'team.players.team.players'])
      assert.equal(await codeOf(() => players.list({ include: [path] })), 400);
  });

  it('cost one query each, whatever the number of rows', async () => {
    const { teams, players } = await start(kind);
    const made = await teams.create(Array.from({ length: 40 }, (_, n) => ({ name: `t${n}` })));
    await players.create(Array.from({ length: 200 }, (_, n) => ({ name: `p${n}`, teamId: made[n % 40].id })));
    const selects = countSelects(kind);
    const rows = await players.list({ include: ['team.players', 'team', 'tags'] });
    assert.deepEqual(
      [selects(), rows.length, rows.every((row) => row.team.players.length === 5)],
      [4, 200, true],
    );
  });

  it('refuse a client more included rows than the bound, counting each time that one appears', async () => {
    const site = await start(kind, {
      routes: [resource('/players', Players, { include: ['team.players'] })],
    });
    const team = await site.teams.create({ name: 'all' });
    await site.players.create(Array.from({ length: 200 }, (_, n) => ({ name: `p${n}`, teamId: team.id })));
    const refused = await site.get('/players?include=team.players&limit=200');
    assert.deepEqual([refused.status, refused.json.errors[0].path], [400, 'include']);
    assert.equal((await site.get('/players?include=team.players&limit=2')).json[1].team.players.length, 200);
  });

  it('may lead back to their own table, or round in a circle', async () => {
    class Nodes extends Model(
      'nodes',
      { parentId: field.int({ optional: true }), treeId: field.int() },
      { relations: { children: hasMany('nodes', 'parentId'), tree: belongsTo('trees', 'treeId') } },
    ) {}
    class Trees extends Model(
      'trees',
      { rootId: field.int({ optional: true }) },
      { relations: { root: belongsTo('nodes', 'rootId') } },
    ) {}
    const { nodes, trees } = await start(kind, { modules: { nodes: Nodes, trees: Trees } });
    const { id: treeId } = await trees.create({});
    const root = await nodes.create({ treeId });
    const child = await nodes.create({ treeId, parentId: root.id });
    assert.deepEqual((await nodes.get(root.id, { include: ['children'] })).children, [child]);
    assert.equal(await codeOf(() => trees.update(treeId, { rootId: 99 })), 409);
    assert.equal(await nodes.deleteWhere({ treeId }), 2);
  });

  it('go through a table that has a Model of its own', async () => {
    class Taggings extends Model('taggings', {
      playerId: field.int(),
      tagId: field.int(),
      note: field.string({ optional: true }),
    }) {}
    const { players, tags, taggings } = await start(kind, { modules: { ...league, taggings: Taggings } });
    const [ann, tag] = [await players.create({ name: 'ann' }), await tags.create({ name: 'fast' })];
    await taggings.create([1, 2].map(() => ({ playerId: ann.id, tagId: tag.id })));
    assert.deepEqual((await players.get(ann.id, { include: ['tags'] })).tags, [tag]);
    await players.delete(ann.id);
    assert.equal(await taggings.count(), 0);
  });
});

describe('relations between databases', () => {
  const second = async () => {
    const other = await freshDatabase('sqlite');
    return (app) => other.register(app, 'other');
  };
  const Far = class extends Model('far', { name: field.string() }, { provider: 'other' }) {};
  const near = (relation) =>
    class extends Model('near', { farId: field.int() }, { provider: 'db', relations: { far: relation } }) {};

  it('load from each provider', async () => {
    const site = await start('sqlite', {
      modules: { far: Far, near: near(belongsTo('far', 'farId')) },
      setup: await second(),
    });
    const row = await site.far.create({ name: 'there' });
    await site.near.create({ farId: row.id });
    assert.deepEqual((await site.near.list({ include: ['far'] }))[0].far, row);
  });

  it('refuse a many-to-many, and a model that names no provider', async () => {
    const joined = near(manyToMany('far', { through: 'pairs', from: 'a', to: 'b' }));
    const setup = await second();
    assert.match(
      (await failureOf(() => start('sqlite', { modules: { far: Far, joined }, setup }))).message,
      /in one database/,
    );
    assert.equal(
      (await failureOf(() => start('sqlite', { modules: { tags: Tags }, setup }))).reason,
      'RAVEL_PROVIDER_AMBIGUOUS',
    );
    assert.match(
      (await failureOf(() => start('sqlite', { modules: { teams: Teams } }))).message,
      /'players' of Teams leads to 'players'/,
    );
  });
});
