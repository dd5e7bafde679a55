import assert from 'node:assert/strict';
import fc from 'fast-check';
import { authenticated, authorize, decorate } from 'ravel';
import { attach, belongsTo, field, increment, manyToMany, Model, updateWhere } from 'ravel/models';
import { follow, resource, start, startWithUsers } from '../../models/support';
import { assertCatchesUp, listOf } from '../../http/streams/support';
import { describeDatabases } from '../../support/databases';
import { until } from '../../support/wait';

const cookieOf = ({ jar }) => ({ cookie: [...jar].map((pair) => pair.join('=')).join('; ') });
const allLive = (lists) => until(() => lists.every(({ status }) => status === 'live'));

describeDatabases('liveList of a Model with every option', (kind) => {
  const fields = {
    code: field.string({ unique: true, column: 'item_no' }),
    unitPrice: field.decimal({ precision: 20, scale: 2, default: '0' }),
    serial: field.bigint({ optional: true }),
    dueOn: field.dateOnly({ optional: true }),
    token: field.uuid({ optional: true }),
    size: field.enum(['small', 'large', 'medium'], { default: 'small' }),
    n: field.int({ default: 0 }),
  };
  const values = fc.record({
    code: fc.constantFrom(...'aBcDéFgHiJkLmN'),
    unitPrice: fc.constantFrom('-10.5', '-0.25', 0, 9.99, '10', '9007199254740992.01', '9007199254740992.02'),
    serial: fc.constantFrom(null, '-10', '-9', '9', '10', '9007199254740993', '9007199254740992'),
    dueOn: fc.constantFrom(null, '1999-12-31', '2024-02-29', '2024-10-01'),
    token: fc.option(fc.uuid().map((text) => text.toUpperCase())),
    size: fc.constantFrom('small', 'large', 'medium'),
  });
  const QUERIES = [
    'sort=-id',
    'sort=unitPrice&unitPrice[gt]=-1',
    'sort=-serial,code&serial[notIn]=9,-9',
    'sort=dueOn,-size&dueOn[lt]=2024-03-01',
    'sort=token',
    'sort=-updatedAt&n[lte]=1',
    'sort=size&unitPrice=10',
    'code[startsWith]=b',
  ];
  const freshIds = {
    // The database numbers these by itself.
    bigint: () => ({}),
    uuid: (at) => ({ id: fc.sample(fc.uuid(), { numRuns: 1, seed: at })[0] }),
    string: (at) => ({ id: `${'aB,é9'[at % 5]}${at}` }),
  };

  for (const key of Object.keys(freshIds)) {
    it(`stays in the database's order with a ${key} id, through upserts, bulk writes and soft deletes`, async () => {
      const options = {
        id: field[key]({ column: 'pk' }),
        naming: 'snake_case',
        timestamps: true,
        softDelete: true,
      };
      class Items extends Model('items', fields, options) {}
      const routes = [resource('/items', Items, { live: true, lookup: 'code' })];
      const site = await start(kind, { modules: { items: Items }, routes });
      const { items } = site;
      const paths = QUERIES.map((query) => `/items?limit=4&${query}`);
      const lists = paths.map((path) => listOf(site, path));
      await allLive(lists);
      let interruptions = 0;
      for (const list of lists) list.subscribe(() => (interruptions += Number(list.status !== 'live')));

      const samples = fc.sample(values, { numRuns: 36, seed: 23 });
      for (const [at, row] of samples.entries()) {
        const { id } = await items.create({ ...row, ...freshIds[key](at) }, { onConflict: ['code'] });
        if (at % 4 === 1) await items.delete(id);
        if (at % 8 === 5) await items.restore(id);
        if (at % 9 === 2)
          await updateWhere(items, { size: row.size }, { n: increment(1), serial: row.serial });
        if (at % 12 !== 11) continue;
        for (const [index, list] of lists.entries()) await assertCatchesUp(list, site, paths[index]);
      }
      assert.ok(lists[0].rows.length > 8);
      assert.equal(interruptions, 0);
    });
  }
});

describe('a live list of related rows', () => {
  class Clubs extends Model('clubs', { name: field.string() }) {}
  class Tags extends Model('tags', { name: field.string() }) {}
  class Teams extends Model(
    'teams',
    { clubId: field.int() },
    { relations: { club: belongsTo('clubs', 'clubId', { onDelete: 'cascade' }) } },
  ) {}
  class Players extends Model(
    'players',
    { teamId: field.int({ optional: true }) },
    {
      relations: {
        team: belongsTo('teams', 'teamId', { onDelete: 'set null' }),
        tags: manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' }),
      },
    },
  ) {}

  async function startLeague() {
    const site = await start('sqlite', {
      modules: { clubs: Clubs, teams: Teams, players: Players, tags: Tags },
      routes: [
        resource('/teams', Teams, { live: true }),
        resource('/players', Players, { live: true, include: ['team', 'tags'] }),
      ],
    });
    await site.clubs.create([{ name: 'east' }, { name: 'west' }]);
    await site.teams.create([{ clubId: 1 }, { clubId: 1 }, { clubId: 2 }]);
    await site.players.create([{ teamId: 1 }, { teamId: 2 }, { teamId: 3 }]);
    return site;
  }

  it('fetches the relations of the rows that change', async () => {
    const site = await startLeague();
    const path = '/players?include=team,tags&teamId[lte]=2';
    const list = listOf(site, path);
    await allLive([list]);
    await site.players.create(Array.from({ length: 60 }, () => ({ teamId: 2 })));
    await site.players.update(1, { teamId: 2 });
    await site.players.update(2, { teamId: 3 });
    await site.players.update(1, { tags: attach([(await site.tags.create({ name: 'new' })).id]) });
    await assertCatchesUp(list, site, path);
    assert.deepEqual([list.rows.length, list.rows[0].team.id, list.rows[0].tags.length], [61, 2, 1]);
  });

  it("starts again after the database's own onDelete, unless the list is of another parent", async () => {
    const site = await startLeague();
    const paths = ['/teams', '/players', '/players?teamId=3'];
    const lists = paths.map((path) => listOf(site, path));
    const other = await follow(site, '/teams/live?clubId=1');
    await allLive(lists);
    await site.clubs.delete(2);
    for (const [index, list] of lists.entries()) await assertCatchesUp(list, site, paths[index]);
    assert.deepEqual([lists.map(({ rows }) => rows.length), lists[1].rows[2].teamId], [[2, 3, 0], null]);
    await site.teams.create({ clubId: 1 });
    await until(() => other.events.length === 1);
  });
});

describe('a live list with a scope', () => {
  class Notes extends Model('notes', { team: field.string() }, { timestamps: true }) {}

  async function startNotes(options, decorators = [authenticated]) {
    const routes = [decorate(resource('/notes', Notes, { live: true, ...options }), decorators)];
    const site = await startWithUsers('sqlite', { modules: { notes: Notes }, routes });
    site.users.set(1, { id: 1, team: 'red' });
    return { ...site, ann: await site.as(1) };
  }

  it("shows nothing more of the old scope once the user's has changed, and goes on with the new", async () => {
    const site = await startNotes({
      scope: (ctx) => ({ $or: [{ team: ctx.state.user.team }, { team: 'all' }] }),
    });
    await site.notes.create([{ team: 'red' }, { team: 'blue' }, { team: 'all' }]);
    const list = listOf(site, '/notes', { headers: cookieOf(site.ann) });
    const stream = await follow(site.ann, '/notes/live');
    await allLive([list]);
    await site.notes.create([{ team: 'blue' }, { team: 'red' }]);
    await until(() => list.rows.map(({ id }) => id).join() === '1,3,5' && stream.events.length === 1);

    site.users.set(1, { id: 1, team: 'blue' });
    await site.notes.create({ team: 'red' });
    await until(() => list.rows.map(({ id }) => id).join() === '2,3,4' && stream.isClosed);
    assert.equal(stream.events.length, 1);
  });

  it('stays open where the scope only moves with the clock', async () => {
    const site = await startNotes({ scope: () => ({ createdAt: { gt: new Date(Date.now() - 60_000) } }) });
    const stream = await follow(site.ann, '/notes/live');
    for (const count of [1, 2]) {
      await site.notes.create({ team: 'red' });
      await until(() => stream.events.length === count);
    }
  });

  it('keeps to @authorize', async () => {
    const site = await startNotes({}, [authorize({ team: 'red' })]);
    const stream = await follow(site.ann, '/notes/live');
    site.users.set(1, { id: 1, team: 'blue' });
    await site.notes.create({ team: 'red' });
    await until(() => stream.isClosed);
    assert.deepEqual([stream.status, stream.events], [200, []]);
  });
});
