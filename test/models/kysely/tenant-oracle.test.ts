import assert from 'node:assert/strict';
import fc from 'fast-check';
import { sql } from 'kysely';
import { withTenant } from 'ravel/tenancy';
import { describeDatabases } from '../../support/databases';
import { startDesk, startOracle } from './desk';

const TABLES = ['customers', 'tickets', 'tags', 'plans', 'taggings'];
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const ids = (db, table) => db.selectFrom(table).select('id');

/** Each gives a statement, and may name the databases that have it. */
const READS = {
  'an or': [(db) => ids(db, 'tickets').where((eb) => eb.or([eb('n', '=', 1), eb('n', '>', 1)]))],
  'a raw or': [(db) => ids(db, 'tickets').where(sql`n = 1 or n > 1`)],
  'a raw or in a left join': [
    (db) =>
      db
        .selectFrom('plans')
        .leftJoin('tags', (join) => join.on(sql`tags.n = 2 or tags.n = 3`))
        .select('tags.id'),
  ],
  'swapped aliases': [(db) => db.selectFrom(['tickets as plans', 'plans as tickets']).select('plans.id')],
  'a count': [(db) => db.selectFrom('tickets').select((eb) => eb.fn.countAll().as('count'))],
  'a join table': [(db) => db.selectFrom('taggings').selectAll()],
  'a group by the primary key': [
    (db) =>
      db
        .selectFrom('customers')
        .leftJoin('tickets', 'tickets.customerId', 'customers.id')
        .select((eb) => ['customers.n', eb.fn.count('tickets.id').as('count')])
        .groupBy('customers.id'),
  ],
  'subqueries in every clause': [
    (db) => {
      const count = db.selectFrom('tags').select((eb) => eb.fn.countAll().as('count'));
      return db
        .selectFrom('plans')
        .select(['n', count.as('tags')])
        .where('n', '<=', count)
        .groupBy('n')
        .having('n', 'in', db.selectFrom('customers').select('n'))
        .orderBy(count);
    },
  ],
  'set operations': [(db) => ids(db, 'plans').union(ids(db, 'tags')).unionAll(ids(db, 'tickets'))],
  'an except': [(db) => db.selectFrom('plans').select('n').except(db.selectFrom('customers').select('n'))],
  'a with': [
    (db) =>
      ids(
        db.with('mine', () => ids(db, 'tickets')),
        'mine',
      ),
  ],
  'a with that hides a table': [
    (db) =>
      ids(
        db.with('tickets', () => ids(db, 'plans')),
        'tickets',
      ),
  ],
  'a with that reads the table it hides': [
    (db) =>
      ids(
        db.with('tickets', () => ids(db, 'tickets')),
        'tickets',
      ),
    'postgres',
    'mysql',
  ],
  'a with that reads a table which a later one hides': [
    (db) =>
      ids(
        db.with('early', () => ids(db, 'tags')).with('tags', () => ids(db, 'plans')),
        'early',
      ),
    'postgres',
    'mysql',
  ],
  'a table that is hidden only in a subquery': [
    (db) =>
      db
        .selectFrom([
          ids(
            db.with('tags', () => ids(db, 'plans')),
            'tags',
          ).as('inside'),
          'tags',
        ])
        .select('tags.id'),
  ],
  'a hidden table in a nested with': [
    (db) =>
      db
        .with('tags', () => ids(db, 'plans'))
        .with('outside', () =>
          ids(
            db.with('inside', () => ids(db, 'tags')),
            'inside',
          ),
        )
        .selectFrom([
          'outside',
          ids(
            db.with('derived', () => ids(db, 'tags')),
            'derived',
          ).as('d'),
        ])
        .select(['outside.id', 'd.id as other'])
        .unionAll(db.selectFrom('tags').select(['id', 'id as other'])),
    'postgres',
    'sqlite',
  ],
  'a hidden table in subqueries of a with that is read twice': [
    (db) => {
      const deep = db.selectFrom(ids(db, 'tags').unionAll(ids(db, 'tags')).as('deep')).select('id');
      return db
        .with('tags', () => ids(db, 'plans'))
        .with('twice', () =>
          deep.unionAll(
            db.selectNoFrom(
              db
                .selectFrom('tags')
                .select((eb) => eb.fn.max('id').as('id'))
                .as('id'),
            ),
          ),
        )
        .selectFrom(['twice as a', 'twice as b'])
        .select(['a.id', 'b.id as other'])
        .unionAll(deep.select('id as other'));
    },
  ],
  'a recursive with': [
    (db) =>
      db
        .withRecursive('chain(n)', () =>
          db
            .selectFrom('plans')
            .select('n')
            .where('n', '=', 1)
            .unionAll(
              db
                .selectFrom('chain')
                .innerJoin('tickets', (join) => join.on(sql`tickets.n = chain.n + 1`))
                .select('tickets.n'),
            ),
        )
        .selectFrom('chain')
        .selectAll(),
  ],
  'a lateral join': [
    (db) =>
      db
        .selectFrom('plans')
        .leftJoinLateral(
          (eb) => eb.selectFrom('tags').select('tags.id').whereRef('tags.n', '=', 'plans.n').as('found'),
          (join) => join.onTrue(),
        )
        .select(['plans.n', 'found.id']),
    'postgres',
  ],
  'a whole row': [(db) => db.selectFrom('tags').select((eb) => eb.fn.toJson('tags').as('row')), 'postgres'],
  'a lock': [(db) => ids(db, 'tags').forUpdate('tags'), 'postgres'],
  'withSchema and a full join': [
    (db) =>
      db
        .withSchema('public')
        .selectFrom('tags')
        .fullJoin('tickets', 'tickets.n', 'tags.n')
        .select(['tags.id', 'tickets.id as ticket']),
    'postgres',
  ],
  'a schema': [(db) => ids(db, 'main.tickets'), 'sqlite'],
  'another letter case': [(db) => ids(db, 'TICKETS'), 'sqlite'],
  withoutPlugins: [(db) => ids(db.withoutPlugins(), 'tickets')],
  'sql.table as a table': [(db) => ids(db, sql.table('tickets').as('t'))],
  'sql.id as a table': [(db) => ids(db, sql.id('tickets').as('t'))],
  'a dynamic table': [(db) => ids(db, db.dynamic.table('tickets').as('t'))],
  'a builder in a template': [
    (db) => ids(db, 'plans').where(sql`n in ${db.selectFrom('customers').select('n')}`),
  ],
};

const WRITES = {
  'an update': [
    (db) =>
      db
        .updateTable('tickets')
        .set({ n: 9 })
        .where(sql`n = 1 or n = 3`),
  ],
  'an update by a subquery': [
    (db) =>
      db.updateTable('plans').set({ n: db.selectFrom('tags').select((eb) => eb.fn.sum('n').as('sum')) }),
  ],
  'an update by its join table': [
    (db) =>
      db.updateTable('tickets').set({ n: 9 }).where('id', 'in', db.selectFrom('taggings').select('ticket')),
  ],
  'an update from': [
    (db) => db.updateTable('tags as t').from('customers').set({ n: 9 }).whereRef('customers.n', '=', 't.n'),
    'postgres',
    'sqlite',
  ],
  'an update of two tables': [
    (db) =>
      db
        .updateTable(['tags', 'customers'])
        .set('tags.n', 9)
        .set('customers.email', null)
        .whereRef('customers.n', '=', 'tags.n'),
    'mysql',
  ],
  'an update that returns': [
    (db) => db.updateTable('tags').set({ n: 9 }).returningAll(),
    'postgres',
    'sqlite',
  ],
  'an update of a key by a subquery': [
    (db) => db.updateTable('tickets').set({ customerId: ids(db, 'customers').where('n', '=', 3) }),
  ],
  'a delete': [(db) => db.deleteFrom('tickets').where(sql`n = 1 or n = 3`)],
  'a delete from a join table': [(db) => db.deleteFrom('taggings')],
  'a delete using': [
    (db) => db.deleteFrom('tags').using('customers').whereRef('customers.n', '=', 'tags.n'),
    'postgres',
  ],
  'a delete with a join': [
    (db) =>
      db
        .deleteFrom('t')
        .using('tags as t')
        .leftJoin('customers', 'customers.n', 't.n')
        .where('customers.id', 'is', null),
    'mysql',
  ],
  'a delete from a table that a with hides': [
    (db) => db.with('tickets', () => ids(db, 'plans')).deleteFrom('tickets'),
    'postgres',
    'sqlite',
  ],
  'a delete with a join to its join table': [
    (db) => db.deleteFrom('t').using('tickets as t').innerJoin('taggings', 'taggings.ticket', 't.id'),
    'mysql',
  ],
  'a hidden table in an upsert and in what it returns': [
    (db) => {
      const sum = db.selectFrom('tags').select((eb) => eb.fn.sum('id').as('sum'));
      return db
        .with('tags', () => ids(db, 'plans'))
        .insertInto('plans')
        .values([
          { id: 1, n: 0 },
          { id: 9, n: sum },
        ])
        .onConflict((on) => on.column('id').doUpdateSet({ n: sum }))
        .returning(sum.as('sum'));
    },
    'postgres',
    'sqlite',
  ],
  'a hidden table in what an update returns': [
    (db) => {
      const sum = db.selectFrom('tags').select((eb) => eb.fn.sum('id').as('sum'));
      return db
        .with('tags', () => ids(db, 'plans'))
        .updateTable('plans')
        .set({ n: sum })
        .returning(sum.as('sum'));
    },
    'postgres',
    'sqlite',
  ],
  'a with that writes': [
    (db) =>
      ids(
        db.with('gone', () => db.deleteFrom('tickets').returning('id')),
        'gone',
      ),
    'postgres',
  ],
  'an insert of a select': [
    (db) =>
      db
        .insertInto('tickets')
        .columns(['id', 'orgId', 'n', 'customerId'])
        .expression(
          db.selectFrom('customers').select((eb) => [eb('id', '+', 100).as('next'), 'orgId', 'n', 'id']),
        ),
  ],
  'an insert of pairs by a select': [
    (db) =>
      db
        .insertInto('taggings')
        .columns(['ticket', 'tag'])
        .expression(
          db.selectFrom(['tickets', 'tags']).select(['tickets.id', 'tags.id as tag']).where('tags.n', '=', 2),
        ),
  ],
  'a merge from a tenant table': [
    (db) => db.mergeInto('scratch').using('tags', 'tags.n', 'scratch.n').whenMatched().thenDelete(),
    'postgres',
  ],
};

describeDatabases("query in a tenant, beside a database that has only that tenant's rows", (kind) => {
  const startBoth = () => Promise.all([startDesk(kind), startOracle(kind)]);
  const available = (statements) =>
    Object.entries<[(db) => unknown, ...string[]]>(statements).filter(
      ([, [, ...kinds]]) => kinds.length === 0 || kinds.includes(kind),
    );
  const resultOf = async (statement) =>
    sorted(
      (await statement.execute()).map((row) => {
        const count =
          row.numUpdatedRows ?? row.numDeletedRows ?? row.numInsertedOrUpdatedRows ?? row.numChangedRows;
        return count === undefined ? row : Number(count);
      }),
    );

  it('reads the same', async () => {
    const [desk, oracle] = await startBoth();
    for (const [name, [build]] of available(READS)) {
      const expected = await resultOf(build(oracle.query));
      assert.notDeepEqual(expected, [], name);
      assert.deepEqual(await withTenant(1, () => resultOf(build(desk.query))), expected, name);
    }

    const source = fc.record({
      table: fc.constantFrom(...TABLES),
      isDerived: fc.boolean(),
      join: fc.constantFrom(
        'innerJoin',
        'leftJoin',
        'rightJoin',
        'crossJoin',
        kind === 'mysql' ? 'leftJoin' : 'fullJoin',
      ),
      to: fc.nat(),
    });
    const joined = (db, sources, filter) => {
      const valueOf = (place) => `t${place}.${sources[place].table === 'taggings' ? 'tag' : 'n'}`;
      const keyOf = (place) => `t${place}.${sources[place].table === 'taggings' ? 'ticket' : 'id'}`;
      let select;
      for (const [place, { table, isDerived, join, to }] of sources.entries()) {
        const aliased = isDerived
          ? db.selectFrom(table).selectAll().as(`t${place}`)
          : `${table} as t${place}`;
        if (place === 0) select = db.selectFrom(aliased);
        else if (join === 'crossJoin') select = select.crossJoin(aliased);
        else select = select[join](aliased, valueOf(place), valueOf(to % place));
        select = select.select(`${keyOf(place)} as key${place}`);
      }
      if (filter === null) return select;
      const value = sql.ref(valueOf(filter % sources.length));
      return select.where(sql`${value} is null or ${value} > 1`);
    };
    await fc.assert(
      fc.asyncProperty(
        fc.array(source, { minLength: 2, maxLength: 4 }),
        fc.option(fc.nat(), { freq: 2 }),
        async (sources, filter) => {
          const found = await withTenant(1, () => resultOf(joined(desk.query, sources, filter)));
          assert.deepEqual(found, await resultOf(joined(oracle.query, sources, filter)));
        },
      ),
      { seed: 26, numRuns: 100 },
    );
  });

  it("writes the same, and leaves the other tenant's rows", async () => {
    const [desk, oracle] = await startBoth();
    const contentsOf = async ({ query }, tables) => {
      const contents = {};
      for (const table of tables) {
        const select = query.selectFrom(table);
        // A pair's id is generated, from a sequence that tenants share.
        contents[table] = await resultOf(
          table === 'taggings' ? select.select(['ticket', 'tag']) : select.selectAll(),
        );
      }
      return contents;
    };
    const othersRows = () =>
      withTenant(2, () =>
        contentsOf(
          desk,
          TABLES.filter((table) => table !== 'plans'),
        ),
      );
    const undone = new Error('undone');
    async function outcomeOf(site, build, check = async () => {}) {
      let outcome;
      const work = site.app.db.scoped(async () => {
        outcome = [await resultOf(build(site.query)), await contentsOf(site, TABLES)];
        await check();
        throw undone;
      });
      await work.catch((error) => assert.equal(error, undone));
      return outcome;
    }
    for (const { database } of [desk, oracle]) {
      await database.query('create table scratch (n integer)');
      await database.query('insert into scratch values (1), (2), (3)');
    }
    const before = await othersRows();
    for (const [name, [build]] of available(WRITES)) {
      const check = async () => assert.deepEqual(await othersRows(), before, name);
      assert.deepEqual(
        await withTenant(1, () => outcomeOf(desk, build, check)),
        await outcomeOf(oracle, build),
        name,
      );
    }
  });
});
