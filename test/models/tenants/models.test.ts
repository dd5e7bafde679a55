import assert from 'node:assert/strict';
import { attach, belongsTo, eachRow, field, increment, manyToMany, Model, updateWhere } from 'ravel/models';
import { acrossTenants, currentTenant, withTenant } from 'ravel/tenancy';
import { describeDatabases, freshDatabase } from '../../support/databases';
import { failureOf } from '../../support/wait';
import { codeOf, race, refusalOf, start } from '../support';
import { refusal, startDesk } from './desk';

const reasonOf = async (work) => (await failureOf(work)).reason;

/** Notes have no tenant, and refer to rows that do. */
class Notes extends Model(
  'notes',
  { ticketId: field.int({ optional: true }) },
  { relations: { ticket: belongsTo('tickets', 'ticketId') } },
) {}

describeDatabases('a Model with tenant', (kind) => {
  it('fails with no tenant, even where no row would be reached', async () => {
    const { tickets, agents, notes } = await startDesk(kind, { modules: { notes: Notes } });
    const calls = [
      () => tickets.get(1),
      () => tickets.count(),
      () => tickets.create({ subject: 'x', orgId: 1 }),
      () => tickets.create([]),
      () => tickets.update(1, {}),
      () => tickets.restore(1),
      () => tickets.deleteWhere({}),
      () => tickets.watch({}, () => {}),
      () => updateWhere(tickets, {}, {}),
      () => eachRow(tickets).next(),
      () => agents.list({ where: { name: 'nobody' }, include: ['tickets'] }),
      () => agents.list({ withCount: ['tickets'] }),
      () => agents.count({ tickets: { none: {} } }),
      () => notes.create({ ticketId: 1 }),
    ];
    for (const call of calls) {
      const { reason, message } = await failureOf(call);
      assert.equal(reason, 'RAVEL_NO_TENANT', String(call));
      assert.match(message, /'tickets'.*withTenant/);
    }
    assert.equal((await notes.create({})).ticketId, null);
  });

  it("fills the field, refuses another tenant's value, and needs one across tenants", async () => {
    const { tickets, customers } = await startDesk(kind);
    await withTenant('2', async () => {
      assert.equal((await tickets.create({ subject: 'x' })).orgId, 2);
      assert.equal((await tickets.update(2, { ...(await tickets.get(2)), subject: 'y' })).subject, 'y');
      const calls = [
        () => tickets.create([{ subject: 'x' }, { subject: 'x', orgId: 1 }]),
        () => tickets.update(2, { orgId: 1 }),
        () => updateWhere(tickets, { subject: 'none' }, { orgId: 1 }),
        () => customers.create({ email: 'same@example.com', orgId: 1 }, { onConflict: ['email'] }),
      ];
      for (const call of calls)
        assert.deepEqual([await codeOf(call), await reasonOf(call)], [403, 'RAVEL_OTHER_TENANT']);
      for (const name of ['orgId', 'customerId'])
        assert.deepEqual(await refusalOf(() => updateWhere(tickets, {}, { [name]: increment(-1) })), [
          400,
          name,
        ]);
    });
    await acrossTenants(async () => {
      assert.deepEqual(await refusalOf(() => tickets.create({ subject: 'x' })), [400, 'orgId']);
      assert.deepEqual(
        (await tickets.list()).map(({ orgId }) => orgId),
        [1, 2, 2],
      );
    });
    for (const other of ['07', '2.0', ' 2', 'two', 1.5, 2 ** 40])
      assert.equal(await reasonOf(() => withTenant(other, () => tickets.list())), 'RAVEL_TENANT_MISMATCH');
  });

  it("never upserts another tenant's row, and names only the fields to change", async () => {
    const { customers, tags } = await startDesk(kind);
    const before = await withTenant(1, () => customers.get(1));
    const clashes = async (orgId) => [
      await refusalOf(() => customers.create({ orgId, id: 1, email: 'new' }, { onConflict: ['id'] })),
      await refusalOf(() =>
        customers.create({ orgId, email: 'new', token: 'token 1' }, { onConflict: ['token'] }),
      ),
      await refusalOf(() =>
        customers.create({ orgId, email: 'new', token: 'token 1' }, { onConflict: ['email'] }),
      ),
      await refusalOf(() => customers.create({ orgId, email: 'same@example.com' })),
    ];
    const expected = [
      [409, 'id'],
      [409, 'token'],
      [409, 'token'],
      [409, 'email'],
    ];
    assert.deepEqual(await withTenant(2, () => clashes(undefined)), expected);
    assert.deepEqual(await acrossTenants(() => clashes(2)), expected);
    assert.deepEqual(await withTenant(1, () => customers.get(1)), before);

    const upserted = await race(
      (n) => withTenant(1 + (n % 2), () => tags.create({ name: 'new' }, { onConflict: ['name'] })),
      6,
    );
    assert.equal(new Set(upserted.map(({ id, orgId }) => `${id} ${orgId}`)).size, 2);
    const named = await acrossTenants(() =>
      tags.create({ orgId: 2, name: 'urgent' }, { onConflict: ['orgId', 'name'] }),
    );
    assert.equal(named.id, 2);
  });

  it("answers a key to another tenant's row as it does a key to none", async () => {
    const { tickets, agents, notes } = await startDesk(kind, { modules: { notes: Notes } });
    const ofTickets = [
      (id) => tickets.create({ orgId: 2, subject: 'x', customerId: id }),
      (id) => tickets.create({ orgId: 2, subject: 'x', tags: attach([id]) }),
      (id) => tickets.create({ orgId: 2, id: 2, subject: 'x', parentId: id }, { onConflict: ['id'] }),
      (id) => tickets.update(2, { customerId: id }),
      (id) => tickets.update(2, { tags: attach([2, id]) }),
      (id) => updateWhere(tickets, { id: 2 }, { parentId: id }),
    ];
    const ofShared = [
      (id) => notes.create({ ticketId: id }),
      (id) => agents.update(1, { skills: attach([id]) }),
    ];
    for (const write of [...ofTickets, ...ofShared]) {
      const toOther = await withTenant(2, () => refusal(() => write(1)));
      assert.equal(toOther.code, 409);
      assert.deepEqual(toOther, await withTenant(2, () => refusal(() => write(99))));
      if (ofTickets.includes(write))
        assert.deepEqual(await acrossTenants(() => refusal(() => write(1))), toOther);
      await withTenant(2, () => write(2));
    }
    for (const write of ofTickets) await acrossTenants(() => write(2));
    for (const write of ofShared) await acrossTenants(() => write(1));
    assert.equal(await withTenant(2, () => updateWhere(tickets, { id: 1 }, { customerId: 1 })), 0);
    const shown = await withTenant(2, () => notes.list({ include: ['ticket'] }));
    assert.deepEqual(
      shown.map(({ ticket }) => ticket?.id),
      [2, undefined],
    );
  });

  it("runs a row's events in its tenant, and moves a row only with no links to its old one", async () => {
    const { tickets, customers, tags } = await startDesk(kind);
    const heard = [];
    tags.events.on('tags.updated', () => heard.push(`event in ${JSON.stringify(currentTenant())}`));
    for (const org of [1, 2])
      withTenant(org, () =>
        tags.watch({}, (type, row) => heard.push(`${org} hears ${type} ${row.id} ${row.name}`)),
      );
    await withTenant('1', () => tags.update(1, { name: 'first' }));
    await acrossTenants(async () => {
      await updateWhere(tags, {}, { agentId: 1 });
      await tags.update(1, { orgId: 2, name: 'moved' });
      await tickets.update(2, { tags: attach([1]) });
      for (const move of [
        () => tags.update(1, { orgId: 1 }),
        () => updateWhere(customers, { id: 1 }, { orgId: 3 }),
      ])
        assert.match((await refusal(move)).message, /still refer/);
      assert.deepEqual(await refusalOf(() => tickets.update(1, { orgId: 3 })), [409, 'customerId']);
    });
    assert.deepEqual(heard, [
      '1 hears updated 1 first',
      'event in 1',
      '1 hears updated 1 first',
      '2 hears updated 2 urgent',
      'event in 1',
      'event in 2',
      '1 hears deleted 1 first',
      '2 hears created 1 moved',
      'event in 2',
    ]);
  });

  it('keeps eachRow in the tenant that called it, and sorts ties across tenants', async () => {
    const { tickets, customers } = await startDesk(kind);
    const rows = withTenant(1, () => eachRow(tickets));
    assert.equal((await withTenant(2, () => rows.next())).value.subject, 'of 1');
    const sorted = await acrossTenants(() => customers.list({ sort: 'email,-points,-id' }));
    assert.deepEqual(
      sorted.map(({ id }) => id),
      [2, 1],
    );
  });

  it("limits a join table's own Model through the rows that it pairs, or by its own tenant", async () => {
    const through = (table) => manyToMany('tags', { through: table, from: 'boardId', to: 'tagId' });
    const keys = { boardId: field.int(), tagId: field.int() };
    const indexes = [{ fields: ['boardId', 'tagId'], unique: true }] as const;
    const modules = {
      boards: class extends Model(
        'boards',
        { orgId: field.bigint() },
        {
          tenant: 'orgId',
          softDelete: true,
          relations: { pinned: through('pins'), starred: through('stars') },
        },
      ) {},
      pins: class extends Model('pins', keys) {},
      stars: class extends Model('stars', { ...keys, orgId: field.int() }, { tenant: 'orgId', indexes }) {},
    };
    const { boards, pins, stars } = await startDesk(kind, { modules });
    for (const org of [1, 2]) {
      const pairs = { pinned: attach([org]), starred: attach([org]) };
      await acrossTenants(() => boards.create({ orgId: org, ...pairs }));
      await withTenant(org, () => boards.update(org, pairs));
    }
    await withTenant(2, () => boards.delete(2));
    for (const model of [pins, stars]) {
      assert.equal(await reasonOf(() => model.list()), 'RAVEL_NO_TENANT');
      await withTenant(2, async () => {
        assert.deepEqual(await refusalOf(() => model.create({ boardId: 2, tagId: 1 })), [409, 'tagId']);
        assert.equal(await codeOf(() => model.update(1, { tagId: 2 })), 404);
        assert.equal(await model.deleteWhere({}), 1);
      });
      await acrossTenants(async () => {
        assert.deepEqual(await refusalOf(() => model.update(1, { tagId: 2 })), [409, 'tagId']);
        assert.deepEqual(
          (await model.list()).map(({ boardId }) => boardId),
          [1],
        );
      });
    }
  });

  it('takes bigint, UUID and text tenants in one spelling each', async () => {
    const uuid = '0190a2b4-7c1d-7e2f-8a3b-4c5d6e7f8a9b';
    const modelOf = (table, org) =>
      class extends Model(
        table,
        { org, parentId: field.uuid({ optional: true }) },
        { tenant: 'org', id: field.uuid(), relations: { parent: belongsTo(table, 'parentId') } },
      ) {};
    const modules = {
      wide: modelOf('wide', field.bigint()),
      uuids: modelOf('uuids', field.uuid()),
      texts: modelOf('texts', field.string()),
    };
    const { wide, uuids, texts } = await start(kind, { modules });
    const cases = [
      [wide, '9007199254740993', ['9007199254740992'], ['09007199254740993', '1e3']],
      [uuids, uuid, [uuid.replace('0', '1')], [uuid.toUpperCase(), 7]],
      [texts, 'acme', ['ACME', 'acme ', 'acmé', 0], []],
    ];
    for (const [model, own, others, misspelt] of cases) {
      const [row] = await withTenant(own, () => model.create([{ id: uuid }, { parentId: uuid }]));
      assert.equal(row.org, own);
      for (const other of others) assert.equal(await withTenant(other, () => model.count()), 0);
      for (const other of misspelt)
        assert.equal(await codeOf(() => withTenant(other, () => model.count())), 403);
    }
  });

  it('holds on tables that others made, with a collation that ignores case and no foreign key', async () => {
    const database = await freshDatabase(kind);
    const [id, text] = {
      sqlite: ['integer primary key', 'text collate nocase'],
      postgres: ['serial primary key', 'citext'],
      mysql: ['integer primary key auto_increment', 'char(20) collate utf8mb4_general_ci'],
    }[kind];
    if (kind === 'postgres') await database.query('create extension citext');
    await database.query(
      `create table pages (id ${id}, site ${text}, slug varchar(20), parent integer, unique (site, slug))`,
    );
    class Pages extends Model(
      'pages',
      {
        site: field.string({ optional: true }),
        slug: field.string({ unique: true }),
        parent: field.int({ optional: true }),
      },
      { tenant: 'site', managed: false, relations: { above: belongsTo('pages', 'parent') } },
    ) {}
    const { pages } = await start(database, { modules: { pages: Pages } });
    const home = await withTenant('acme', () => pages.create({ slug: 'home' }));
    for (const other of ['ACME', 'acme '])
      assert.deepEqual(
        await withTenant(other, async () => [await pages.list(), await pages.deleteWhere({})]),
        [[], 0],
      );
    await withTenant('ACME', async () => {
      assert.deepEqual(await refusalOf(() => pages.create({ slug: 'home' }, { onConflict: ['slug'] })), [
        409,
        'slug',
      ]);
      assert.deepEqual(await refusalOf(() => pages.create({ slug: 'x', parent: home.id })), [409, 'parent']);
    });
    if (kind === 'mysql')
      assert.equal(await codeOf(() => withTenant('acme ', () => pages.create({ slug: 'x' }))), 403);

    // Rows from before there were tenants are nobody's, until they are given one.
    await database.query("insert into pages (id, slug, parent) values (50, 'old', null), (51, 'older', 50)");
    assert.deepEqual(await withTenant('acme', () => pages.list()), [home]);
    assert.equal(await acrossTenants(() => updateWhere(pages, { site: null }, { site: 'acme' })), 2);
    assert.equal(await withTenant('acme', () => pages.count()), 3);
  });
});

describe('the tenant option', () => {
  it('has to name a field that can hold a tenant', () => {
    const define = (org, tenant) => () => Model('things', { org }, { tenant });
    assert.throws(define(field.int(), 'orgId'), /takes 'tenant' as the name of one of its fields: org/);
    assert.throws(define(field.int(), 'id'), /table of the tenants themselves/);
    assert.throws(define(field.bool(), 'org'), /'org', to be field\.int\(\)/);
    assert.throws(define(field.string({ max: 700 }), 'org'), /'max' of 600/);
    assert.throws(define(field.int({ generated: 'always' }), 'org'), /not generated/);
    assert.throws(() => field.int({ unique: 'all' as never }), /or as 'global'/);
  });

  it('checks a key to a Model in another database', async () => {
    const [here, there] = [await freshDatabase('sqlite'), await freshDatabase('sqlite')];
    const modules = {
      files: class extends Model('files', { orgId: field.int() }, { tenant: 'orgId', provider: 'far' }) {},
      links: class extends Model(
        'links',
        { fileId: field.int() },
        { provider: 'db', relations: { file: belongsTo('files', 'fileId') } },
      ) {},
    };
    const { files, links } = await start(here, { modules, setup: (app) => there.register(app, 'far') });
    await withTenant(1, async () => links.create({ fileId: (await files.create({})).id }));
    assert.deepEqual(await refusalOf(() => withTenant(2, () => links.create({ fileId: 1 }))), [
      409,
      'fileId',
    ]);
  });
});
