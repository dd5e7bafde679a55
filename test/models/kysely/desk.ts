import { belongsTo, field, manyToMany, Model } from 'ravel/models';
import { acrossTenants } from 'ravel/tenancy';
import { start } from '../support';

/** The same tables, with or without the `tenant` option. */
function modulesOf(options) {
  const model = (table, fields, relations = {}) =>
    class extends Model(
      table,
      { orgId: field.int(), ...fields },
      { ...options, naming: 'snake_case', relations },
    ) {};
  const key = field.int({ optional: true });
  return {
    customers: model('customers', { n: field.int(), email: field.string({ optional: true, unique: true }) }),
    tickets: model(
      'tickets',
      { n: field.int(), customerId: key, parentId: key },
      {
        customer: belongsTo('customers', 'customerId'),
        parent: belongsTo('tickets', 'parentId'),
        tags: manyToMany('tags', { through: 'taggings', from: 'ticket', to: 'tag' }),
      },
    ),
    tags: model('tags', { n: field.int() }),
    plans: class extends Model(
      'plans',
      { n: field.int(), sponsor: key },
      { relations: { by: belongsTo('customers', 'sponsor') } },
    ) {},
  };
}

/** Tenant 1 has the ids from 11, and tenant 2 those from 21. Their values of `n` overlap in part. */
async function fill(query, orgIds) {
  const insert = (table, rows) => query.insertInto(table).values(rows).execute();
  await insert(
    'plans',
    [1, 2, 3, 5].map((n) => ({ id: n, n })),
  );
  for (const orgId of orgIds) {
    const [a, b, c] = [1, 2, 3].map((place) => orgId * 10 + place);
    const rows = (...values) => values.map((n, place) => ({ id: a + place, orgId, n }));
    await insert('customers', rows(orgId, 3, 4));
    await insert('tags', rows(orgId, orgId + 1, 6));
    await insert(
      'tickets',
      rows(1, orgId + 1, orgId + 3).map((row) => ({ ...row, customerId: row.id === c ? null : a })),
    );
    await insert('taggings', [
      { ticket: a, tag: a },
      { ticket: b, tag: c },
    ]);
  }
}

/** Two tenants' rows, in Models with `tenant`. `rowsOf` reads a whole table. */
export async function startDesk(kind) {
  const site = await start(kind, { modules: modulesOf({ tenant: 'orgId' }) });
  const { query } = site.plans;
  await acrossTenants(() => fill(query, [1, 2]));
  const rowsOf = (table) => acrossTenants(() => query.selectFrom(table).selectAll().execute());
  return { ...site, query, rowsOf };
}

/** Tenant 1's rows alone, in Models that know nothing of tenants. */
export async function startOracle(kind) {
  const site = await start(kind, { modules: modulesOf({}) });
  await fill(site.plans.query, [1]);
  return { ...site, query: site.plans.query };
}
