import assert from 'node:assert/strict';
import { CompiledQuery, sql } from 'kysely';
import { field, manyToMany, Model } from 'ravel/models';
import { acrossTenants, withTenant } from 'ravel/tenancy';
import { describeDatabases, freshDatabase } from '../../support/databases';
import { failureOf } from '../../support/wait';
import { start } from '../support';
import { startDesk } from './desk';

const idsOf = (rows) => rows.map(({ id }) => id).sort();
const errorOf = (statement) => failureOf(() => statement.execute());

describeDatabases('query and tenants', (kind) => {
  it('goes by the tenant at the moment of execution, and fails with none', async () => {
    const { query } = await startDesk(kind);
    const kept = await withTenant(1, async () => {
      const builder = query.selectFrom('tags').select('id');
      assert.deepEqual(idsOf(await builder.execute()), [11, 12, 13]);
      return { builder, compiled: builder.compile() };
    });
    for (const run of [
      () => kept.builder.execute(),
      async () => (await query.executeQuery(kept.compiled)).rows,
      async () => (await sql`select id from ${kept.builder} as t`.execute(query)).rows,
      () => query.connection().execute((db) => db.selectFrom('tags').select('id').execute()),
    ]) {
      assert.deepEqual(idsOf(await withTenant(2, run)), [21, 22, 23]);
      assert.equal((await acrossTenants<unknown[]>(run)).length, 6);
      assert.equal((await failureOf(run)).reason, 'RAVEL_NO_TENANT');
    }
    for (const statement of [
      query.selectFrom('taggings').selectAll(),
      query.selectFrom('plans').leftJoin('tags', 'tags.n', 'plans.n').selectAll(),
      query.insertInto('tags').values({ orgId: 1, n: 1 }),
      query.insertInto('taggings').values({ ticket: 11, tag: 12 }),
      query.updateTable('tags').set({ n: 1 }),
      query.updateTable('plans').set({ sponsor: 11 }),
      query.deleteFrom('tags'),
      query.schema.dropTable('taggings'),
    ])
      assert.equal((await errorOf(statement)).reason, 'RAVEL_NO_TENANT', statement.compile().sql);
    assert.equal((await query.selectFrom('plans').select('n as tags').execute()).length, 4);
    assert.equal((await withTenant('01', () => errorOf(kept.builder))).reason, 'RAVEL_TENANT_MISMATCH');

    await withTenant(1, async () => {
      assert.equal((await sql`select id from tags`.execute(query)).rows.length, 6);
      assert.equal((await query.executeQuery(CompiledQuery.raw('select id from tags'))).rows.length, 6);
    });
  });

  it('fills or checks the tenant and the keys that it writes', async () => {
    const { query, rowsOf } = await startDesk(kind);
    const tags = query.insertInto('tags');
    const tickets = query.insertInto('tickets');
    await withTenant(1, async () => {
      await tags.values({ id: 31, n: 0 }).execute();
      await tags
        .values([
          { id: 32, n: 0, orgId: '1' },
          { id: 33, n: 0 },
        ])
        .execute();
      const from = (table, offset) =>
        query.selectFrom(table).select([sql`id + ${sql.lit(offset)}`.as('id'), sql.lit(0).as('n')]);
      await tags
        .columns(['id', 'n'])
        .expression(from('customers', 30).union(from('tickets', 40)))
        .execute();
      await query.updateTable('tags').set({ orgId: 1 }).execute();
      const added = (await rowsOf('tags')).filter(({ n }) => n === 0);
      assert.deepEqual(idsOf(added), [31, 32, 33, 41, 42, 43, 51, 52, 53]);
      assert.ok(added.every(({ orgId }) => orgId === 1));

      const other = kind === 'postgres' ? 'org_id' : 'ORG_ID';
      for (const statement of [
        tags.values([{ n: 0 }, { n: 0, orgId: 2 }]),
        tags.values({ n: 0, orgId: null }),
        tags.values({ n: 0, [other]: 2 }),
        tags
          .columns(['n', 'orgId'])
          .expression(query.selectFrom('plans').select(['n', sql.lit(2).as('org')])),
        query.updateTable('tags').set({ orgId: 2 }),
        query.updateTable('tags').set(sql.ref(other), 2),
        ...(kind === 'mysql'
          ? [
              query.updateTable(['plans', 'tags as t']).set('t.orgId', 2),
              query.updateTable(['plans', 'tags']).set({ org_id: 2 }),
            ]
          : [tags.values({ id: 11, n: 0 }).onConflict((on) => on.column('id').doUpdateSet({ orgId: 2 }))]),
      ]) {
        const { code, reason } = await errorOf(statement);
        assert.deepEqual([code, reason], [403, 'RAVEL_OTHER_TENANT'], statement.compile().sql);
      }

      await tickets
        .values([
          { id: 31, n: 0, customerId: '12' },
          { id: 32, n: 0, customerId: null, parentId: 31 },
        ])
        .execute();
      await query.insertInto('taggings').values({ ticket: 31, tag: 12 }).execute();
      await query.updateTable('plans').set({ sponsor: 11 }).execute();
      const skipping = kind === 'mysql' ? tickets.ignore() : tickets.onConflict((on) => on.doNothing());
      for (const build of [
        (id) =>
          tickets.values([
            { n: 0, customerId: 11 },
            { n: 0, customerId: id },
          ]),
        (id) =>
          skipping.values([
            { id: 21, n: 0 },
            { id: 33, n: 0, parentId: id },
          ]),
        (id) => query.updateTable('tickets').set({ parentId: id }),
        (id) => query.updateTable('plans').set({ sponsor: id }),
        (id) => query.insertInto('taggings').values({ ticket: 11, tag: id }),
        (id) => query.updateTable('taggings').set({ ticket: id }),
      ]) {
        const [others, absent] = [await errorOf(build(21)), await errorOf(build(99))];
        assert.equal(others.code, 409, build(21).compile().sql);
        assert.deepEqual([others.message, others.errors], [absent.message, absent.errors]);
        assert.equal((await errorOf(build('21 '))).code, 409);
      }
    });
  });

  it("never lets an upsert touch another tenant's row", async () => {
    const { query, rowsOf } = await startDesk(kind);
    const insert = query.insertInto('tags').values([11, 21].map((id) => ({ id, n: 9 })));
    const valuesOf = async () =>
      (await rowsOf('tags'))
        .filter(({ id }) => id % 10 === 1)
        .map(({ n }) => n)
        .sort();
    await withTenant(1, async () => {
      await (kind === 'mysql' ? insert.ignore() : insert.onConflict((on) => on.doNothing())).execute();
      assert.deepEqual(await valuesOf(), [1, 2]);
      if (kind === 'mysql') return;
      const set = (eb) => ({ n: eb.ref('excluded.n'), orgId: eb.ref('excluded.orgId') });
      const upsert = insert.onConflict((on) =>
        on
          .column('id')
          .doUpdateSet(set)
          .where(sql`1 = 0 or 1 = 1`),
      );
      assert.deepEqual(await upsert.returning('id').execute(), [{ id: 11 }]);
      assert.deepEqual(await valuesOf(), [2, 9]);
    });
  });

  it("refuses what it can't make safe, and says what to do", async () => {
    const { query, rowsOf } = await startDesk(kind);
    const tags = query.insertInto('tags');
    const plans = query.selectFrom('plans');
    const row = { id: 21, n: 0 };
    const before = await rowsOf('tags');
    const refused = [
      [query.replaceInto('tags').values(row), /create\(values/],
      [tags.orReplace().values(row), /create\(values/],
      [tags.values(row).onDuplicateKeyUpdate({ n: 0 }), /create\(values/],
      [query.mergeInto('tags').using('plans', 'plans.n', 'tags.n').whenMatched().thenDelete(), /insertInto/],
      [tags.expression(plans.selectAll()), /columns\(\)/],
      [tags.columns(['n']).expression(sql`select 1`), /selectFrom/],
      [tags.columns(['id', 'orgId', 'n']).expression(plans.selectAll()), /by name/],
      [tags.columns(['orgId', 'n']).expression(plans.select(['id', 'n'])), /Leave that field out/],
      [tags.values({ n: 0, orgId: sql`2` }), /Leave that field out/],
      [query.updateTable('tags').set((eb) => ({ orgId: eb('orgId', '+', 1) })), /Leave that field out/],
      [query.updateTable('tags').set(sql`org_id`, 2), /name of a field/],
      [
        query.updateTable('tickets').set((eb) => ({ customerId: eb('customerId', '+', 10) })),
        /Give it a value/,
      ],
      [query.updateTable('tickets').set({ customerId: plans.select('sponsor') }), /Give it a value/],
      [
        query.updateTable('tickets').set({ customerId: query.selectFrom('tags').select('id') }),
        /Give it a value/,
      ],
      [plans.select(sql`(select count(*) from ${sql.table('tags')})`.as('count')), /selectFrom/],
      [plans.select(sql`(select count(*) from ${sql.id('tags')})`.as('count')), /selectFrom/],
      [plans.selectAll().where((eb) => eb('id', 'in', eb.table('tags'))), /selectFrom/],
      [query.selectFrom(sql.table('tags').as(sql`t`)).selectAll(), /as text/],
      [
        query
          .with('tickets', () => plans.select('id'))
          .selectFrom('taggings')
          .selectAll(),
        /another name/,
      ],
      [query.schema.dropTable('tags'), /migration/],
      [query.schema.dropSchema('absent'), /migration/],
      [query.schema.alterTable('tags').renameTo('labels'), /migration/],
      [query.schema.createView('copy').as(query.selectFrom('tags').selectAll()), /migration/],
      [query.schema.createTable('copy').as(query.selectFrom('tags').selectAll()), /migration/],
    ];
    if (kind === 'mysql') {
      const nested = query
        .with('inside', () => query.selectFrom('tags').select('id'))
        .selectFrom('inside')
        .selectAll();
      refused.push([
        query
          .with('tags', () => plans.select('id'))
          .selectFrom(nested.as('d'))
          .selectAll(),
        /another name/,
      ]);
    }
    await withTenant(1, async () => {
      for (const [statement, advice] of refused) {
        const { reason, message } = await errorOf(statement);
        assert.equal(reason, 'RAVEL_QUERY_UNSAFE', statement.compile().sql);
        assert.match(message, advice);
      }
      await query.schema.createTable('notes').addColumn('tags', 'integer').execute();
    });
    assert.deepEqual(await rowsOf('tags'), before);
    await acrossTenants(() =>
      query
        .updateTable('tags')
        .set((eb) => ({ orgId: eb('orgId', '+', 1) }))
        .execute(),
    );
    assert.deepEqual((await rowsOf('tags')).map(({ orgId }) => orgId).sort(), [2, 2, 2, 3, 3, 3]);
  });

  it('tells tenants apart in every kind of field', async () => {
    const uuid = '00000000-0000-4000-8000-00000000000';
    const kinds = {
      texts: [field.string(), 'acme', 'ACME', "acme' ?"],
      bigs: [field.bigint(), '9007199254740992', '9007199254740993'],
      uuids: [field.uuid(), `${uuid}a`, `${uuid}b`],
    } as const;
    const modules = {};
    for (const [table, [org]] of Object.entries(kinds))
      modules[table] = class extends (
        Model(table, { org, n: field.int({ default: 0 }) }, { tenant: 'org' })
      ) {};
    const { query } = (await start(kind, { modules })).texts;
    for (const [table, [, ...tenants]] of Object.entries(kinds)) {
      for (const org of tenants) {
        await withTenant(org, async () => {
          await query.insertInto(table).defaultValues().execute();
          await query
            .insertInto(table)
            .columns(['n'])
            .expression(query.selectFrom(table).select('n').distinct())
            .execute();
          assert.deepEqual(await query.selectFrom(table).select('org').execute(), [{ org }, { org }]);
        });
      }
    }
  });

  it('keeps to the tenant in tables that others made, with a schema and a collation that ignores case', async () => {
    const database = await freshDatabase(kind);
    const schema = kind === 'postgres' ? 'crm' : undefined;
    const prefix = schema ? `${schema}.` : '';
    const text = {
      sqlite: 'text collate nocase',
      mysql: 'varchar(20) collate utf8mb4_general_ci',
      postgres: 'text',
    }[kind];
    if (schema) await database.query(`create schema ${schema}`);
    await database.query(
      `create table ${prefix}people (id integer primary key, org ${text}, email varchar(20), unique (org, email))`,
    );
    await database.query(`create table ${prefix}friends (id integer primary key, a integer, b integer)`);
    await database.query(
      `insert into ${prefix}people values (1, 'acme', 'a'), (2, 'ACME', 'b'), (3, 'other', 'a')`,
    );
    await database.query(`insert into ${prefix}friends values (1, 1, 1), (2, 1, 2), (3, 3, 1)`);
    const relations = { friends: manyToMany('people', { through: 'friends', from: 'a', to: 'b' }) };
    const fields = { org: field.string(), email: field.string({ unique: true }) };
    class People extends Model('people', fields, { tenant: 'org', managed: false, schema, relations }) {}
    class Friends extends Model('friends', { a: field.int(), b: field.int() }, { managed: false, schema }) {}
    const { query } = (await start(database, { modules: { people: People, friends: Friends } })).people;
    await withTenant('acme', async () => {
      for (const table of ['people', `${prefix}people`, 'friends'])
        assert.deepEqual(await query.selectFrom(table).select('id').execute(), [{ id: 1 }]);
      assert.equal((await errorOf(query.insertInto('friends').values({ id: 4, a: 1, b: 2 }))).code, 409);
      if (kind === 'mysql') return;
      const upsert = (email) =>
        query
          .insertInto('people')
          .values({ id: 4, email })
          .onConflict((on) => on.column('email').doUpdateSet({ email }))
          .returning('id')
          .execute();
      assert.deepEqual(await upsert('a'), [{ id: 1 }]);
      assert.deepEqual(await upsert('b'), kind === 'sqlite' ? [] : [{ id: 4 }]);
    });
  });
});
