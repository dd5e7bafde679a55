import assert from 'node:assert/strict';
import { belongsTo, field } from 'ravel/models';
import { acrossTenants, withTenant } from 'ravel/tenancy';
import { describeDatabases, freshDatabase } from '../support/databases';
import { releases, table, uncomment } from './releases';
import { codeOf, start } from './support';

const FIELDS = {
  code: field.string({ unique: true }),
  slug: field.string({ unique: 'global', optional: true }),
  rank: field.int({ index: true, default: 0 }),
  a: field.int({ optional: true }),
  b: field.int({ optional: true }),
  parentId: field.int({ optional: true, unique: true }),
};
const OPTIONS = {
  indexes: [{ fields: ['a', 'b'], unique: true }],
  relations: { parent: belongsTo('items', 'parentId') },
};
const shared = (more = {}) => table('items', { ...more, ...FIELDS }, OPTIONS);
const ofTenants = (org = field.int()) => table('items', { org, ...FIELDS }, { ...OPTIONS, tenant: 'org' });

async function assertUniqueWithinTenant(items) {
  const create = (org, values) => withTenant(org, () => items.create(values));
  await create(1, { code: 'same', slug: 'one', a: 1, b: 1 });
  await create(2, { code: 'same', a: 1, b: 1 });
  for (const values of [{ code: 'same' }, { code: 'x', a: 1, b: 1 }, { code: 'x', slug: 'one' }])
    assert.equal(await codeOf(() => create(2, values)), 409);
}

describeDatabases("a tenant Model's table", (kind) => {
  it('is unique within a tenant, and has no difference left after sync models', async () => {
    const { items, database } = await start(kind, { modules: ofTenants() });
    await assertUniqueWithinTenant(items);
    assert.deepEqual(await (await (await releases(database))(ofTenants())).left(), []);
  });

  it("reads a small tenant's page from an index, in order", async () => {
    const { database } = await start(kind, { modules: ofTenants() });
    const rank = kind === 'mysql' ? '`rank`' : 'rank';
    await database.query(`insert into items (org, code, ${rank})
      with recursive n (i) as (select 0 union all select i + 1 from n where i < 99)
      select case when x.i > 94 then 2 else 1 end, x.i * 100 + y.i, y.i from n x, n y`);
    await database.query(kind === 'mysql' ? 'analyze table items' : 'analyze items');
    for (const order of ['id', `${rank}, id`, 'code']) {
      const explain = kind === 'sqlite' ? 'explain query plan' : 'explain';
      const plan = JSON.stringify(
        await database.query(`${explain} select * from items where org = 2 order by ${order} limit 20`),
      );
      assert.match(plan, /items_org_/);
      // For the order of ids, MySQL's planner may prefer to sort, though only the tenant's own 500 rows.
      if (process.env.MYSQLD && kind === 'mysql' && order === 'id')
        assert.match(plan, /"key":"items_org_.*"rows":500,/);
      else assert.doesNotMatch(plan, /Sort|filesort|TEMP B-TREE|Filter/);
    }
  });

  for (const hasColumn of [true, false]) {
    it(`gains a tenant by a migration, ${hasColumn ? 'with' : 'without'} its column, and loses it again`, async () => {
      const next = await releases(kind);
      const first = await next(shared(hasColumn ? { org: field.int() } : {}));
      await first.migrate();
      await first.model('items').create(hasColumn ? { code: 'old', org: 1 } : { code: 'old' });

      const second = await next(ofTenants());
      const { commented } = await second.migrate();
      assert.deepEqual(await second.left(), commented);
      assert.equal(commented.length, hasColumn ? 0 : 1);
      const items = second.model('items');
      await assertUniqueWithinTenant(items);
      assert.equal(await acrossTenants(() => items.count({})), 3);

      await withTenant(2, () => items.deleteWhere({}));
      await second.down();
      await second.database.query("delete from items where code = 'same'");
      assert.equal((await second.status()).at(-1), 'pending');
      const again = () => first.model('items').create(hasColumn ? { code: 'old', org: 2 } : { code: 'old' });
      assert.equal(await codeOf(again), 409);
      await second.up();
      await assertUniqueWithinTenant(items);
    });
  }

  it('loses the global unique indexes that sync models made', async () => {
    const { database } = await start(kind, { modules: shared({ org: field.string() }) });
    const release = await (await releases(database))(ofTenants(field.string()));
    await release.migrate();
    await assertUniqueWithinTenant(release.model('items'));
    assert.deepEqual(await release.left(), []);
  });

  it("is told of someone else's global unique index, until that is removed", async () => {
    const { database } = await start(kind, { modules: ofTenants() });
    await database.query(
      kind === 'sqlite'
        ? 'create unique index one_code on items (code)'
        : 'alter table items add constraint one_code unique (code)',
    );
    const release = await (await releases(database))(ofTenants());
    const { file, commented } = await release.make('step');
    assert.deepEqual(commented, ['Remove one_code, which makes items.code unique among all tenants']);
    uncomment(file);
    await release.up();
    await assertUniqueWithinTenant(release.model('items'));
  });

  it('may have text for its tenant and its id, and one row for each tenant', async () => {
    const modules = {
      ...table('notes', { org: field.string() }, { tenant: 'org', id: field.string() }),
      ...table('pages', { org: field.string() }, { tenant: 'org', id: field.string({ max: 600 }) }),
      ...table('settings', { org: field.uuid({ unique: true }) }, { tenant: 'org' }),
    };
    const release = await (await releases(await freshDatabase(kind)))(modules);
    await release.migrate();
    assert.deepEqual(await release.left(), []);
  });
});
