// Two tenants run a random sequence of operations together, and then each runs its part alone, on empty tables.
// Each has to get the same results and events both times, and to leave the same rows.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { sql } from 'kysely';
import { attach } from 'ravel/models';
import { acrossTenants, withTenant } from 'ravel/tenancy';
import { describeDatabases } from '../../support/databases';
import { start } from '../support';
import { modules, outlineOf } from './desk';
import { operations, routes } from './operations';

const TENANTS = [1, 2];
const TABLES = ['customers', 'tickets', 'tags'];
const WORDS = ['a', 'b', 'c', 'd'];
const NO_SUCH_ID = 2_000_000_000;
/** The table that each key or relation leads to. */
const TARGETS = {
  customerId: 'customers',
  customer: 'customers',
  parentId: 'tickets',
  parent: 'tickets',
  tickets: 'tickets',
  tags: 'tags',
  skills: 'tags',
  ownTag: 'tags',
  agent: 'agents',
};

const NAMES = Object.entries(operations).flatMap(([table, each]) =>
  Object.keys(each).map((name) => [table, name]),
);

/** One call of an operation. For each table it has a choice of a row, which belongs to one of `owners`. */
function stepOf(tenant, table, name, owners) {
  const choice = fc.record({ whose: fc.constantFrom(...owners), place: fc.nat(99) });
  return fc.record({
    tenant: fc.constant(tenant),
    table: fc.constant(table),
    name: fc.constant(name),
    rank: fc.nat(),
    word: fc.constantFrom(...WORDS),
    otherWord: fc.constantFrom(...WORDS),
    choices: fc.record(Object.fromEntries(TABLES.map((each) => [each, choice]))),
  });
}

/** Each tenant runs every operation on its own rows, and once more on any rows, all in any order. */
const calls = TENANTS.flatMap((tenant) =>
  NAMES.flatMap(([table, name]) => [
    stepOf(tenant, table, name, ['own']),
    stepOf(tenant, table, name, ['own', 'other', 'other', 'none']),
  ]),
);
const sequences = fc.noBias(fc.tuple(...calls)).map((steps) => steps.sort((a, b) => a.rank - b.rank));

/** What one tenant has seen. Ids depend on the other tenant, so each is noted as its place among those seen. */
class Observer {
  readonly #ids = Object.fromEntries(TABLES.map((table) => [table, []]));
  readonly results = [];
  readonly events = [];

  withPlaces(table, value) {
    if (Array.isArray(value)) return value.map((each) => this.withPlaces(table, each));
    if (value instanceof Date) return 'a date';
    if (typeof value !== 'object' || value === null) return value;
    const entries = Object.entries(value).map(([name, each]) => {
      if (name === 'id' || (name.endsWith('Id') && TARGETS[name]))
        return [name, this.#placeOf(TARGETS[name] ?? table, each)];
      return [name, this.withPlaces(TARGETS[name] ?? table, each)];
    });
    return Object.fromEntries(entries);
  }

  #placeOf(table, id) {
    const seen = this.#ids[table];
    if (!seen || id === null) return id;
    if (!seen.includes(id)) seen.push(id);
    return `${table} ${seen.indexOf(id)}`;
  }
}

async function seed({ customers, tickets, tags, agents }, observer) {
  const words = WORDS.slice(0, 3);
  const people = await customers.create(words.map((email) => ({ email })));
  const labels = await tags.create(words.map((name) => ({ name, agentId: 1 })));
  const pairs = attach(labels.slice(0, 2).map(({ id }) => id));
  const made = await tickets.create(
    people.map(({ id, email }) => ({ subject: email, customerId: id, agentId: 1, tags: pairs })),
  );
  await agents.update(1, { skills: pairs });
  observer.withPlaces('agents', { customer: people, tags: labels, tickets: made });
}

/** A tenant's rows and pairs, picked out of everybody's. */
async function rowsOf(site, tenant) {
  const own = (rows) => rows.filter(({ orgId }) => orgId === tenant);
  return acrossTenants(async () => ({
    customer: own(await site.customers.list()),
    tags: own(await site.tags.list()),
    tickets: own(await site.tickets.list({ withDeleted: true, include: ['tags'] })),
    skills: own((await site.agents.get(1, { include: ['skills'] })).skills),
  }));
}

/** The ids of the chosen rows. For a tenant that is alone, the other's rows don't exist. */
async function idsFor({ tags: { query } }, tenant, choices) {
  const selects = TABLES.map((table) => `select '${table}' as kind, id, org from ${table}`);
  const { rows } = await sql
    .raw<Record<string, unknown>>(`${selects.join(' union all ')} order by id`)
    .execute(query);
  const ids: Record<string, unknown> = { agents: 1 };
  for (const table of TABLES) {
    const { whose, place } = choices[table];
    const candidates = rows.filter(
      ({ kind, org }) => kind === table && whose === (org === tenant ? 'own' : 'other'),
    );
    ids[table] = candidates[place % candidates.length]?.id ?? NO_SUCH_ID;
  }
  return ids;
}

/** Runs the steps of some tenants on empty tables, and gives what each of them saw. */
async function run(site, tenants, steps, succeeded) {
  await acrossTenants(async () => {
    for (const table of TABLES) await site.tags.query.deleteFrom(table).execute();
  });
  const observers = new Map<number, Observer>(tenants.map((tenant) => [tenant, new Observer()]));
  const stops = [];
  for (const [tenant, observer] of observers) {
    await withTenant(tenant, async () => {
      await seed(site, observer);
      stops.push(site.tickets.watch({}, (type, row) => observer.events.push([type, row])));
    });
  }

  for (const { tenant, table, name, word, otherWord, choices } of steps) {
    const observer = observers.get(tenant);
    if (!observer) continue;
    const ids = await idsFor(site, tenant, choices);
    try {
      const result = await withTenant(tenant, () => operations[table][name](site, { ids, word, otherWord }));
      observer.results.push([table, name, observer.withPlaces(table, result)]);
      succeeded.add(`${table} ${name}`);
    } catch (error) {
      if (![404, 409].includes(error.code)) throw error;
      observer.results.push([table, name, outlineOf(error)]);
    }
  }

  const seen = new Map();
  for (const [tenant, observer] of observers) {
    const rows = observer.withPlaces('agents', await rowsOf(site, tenant));
    seen.set(tenant, {
      results: observer.results,
      events: observer.withPlaces('tickets', observer.events),
      rows,
    });
  }
  for (const stop of stops) stop();
  return seen;
}

describeDatabases('two tenants', (kind) => {
  it('get the same results, events and rows together as each does alone', async function () {
    this.timeout(120_000);
    const site = await start(kind, { modules, routes });
    await site.agents.create({ name: 'Kim' });
    const succeeded = new Set();
    const property = fc.asyncProperty(sequences, async (steps) => {
      const together = await run(site, TENANTS, steps, succeeded);
      for (const tenant of TENANTS) {
        const alone = await run(site, [tenant], steps, succeeded);
        assert.deepEqual(together.get(tenant), alone.get(tenant));
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 2, endOnFailure: true, includeErrorInReport: true });

    assert.deepEqual(
      NAMES.filter((each) => !succeeded.has(each.join(' '))),
      [],
      'These were only ever refused.',
    );
  });
});
