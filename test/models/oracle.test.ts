import assert from 'node:assert/strict';
import fc from 'fast-check';
import { attach } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import {
  expectedIds,
  flatWheres,
  friendIdsOf,
  relatedTo,
  ROWS,
  sorts,
  Things,
  VALUES,
  wheres,
} from './oracle';
import { awayFromUtc, resource, start, walk } from './support';

const idsOf = (rows) => rows.map(({ id }) => id);

function queryOf(where, sort, limit) {
  const query = new URLSearchParams({ limit, sort: sort.join() });
  for (const [name, test] of Object.entries(where)) {
    const [[operator, value]] = Object.entries(test);
    const key = `${name}[${operator}]${Array.isArray(value) ? '[]' : ''}`;
    for (const each of [value].flat()) query.append(key, each instanceof Date ? each.toISOString() : each);
  }
  return String(query);
}

describeDatabases('filters, sorts and pages against an oracle', function (kind) {
  this.timeout(120_000);
  awayFromUtc();
  const startThings = () =>
    start(kind, { modules: { things: Things }, routes: [resource('/things', Things)] });

  it('agree in list(), count() and a walk of the pages', async () => {
    const site = await startThings();
    assert.deepEqual(await site.things.create(VALUES), ROWS);
    const property = fc.asyncProperty(
      flatWheres,
      sorts,
      fc.integer({ min: 3, max: 12 }),
      async (where, sort, limit) => {
        const expected = expectedIds(where, sort);
        assert.deepEqual(idsOf(await site.things.list({ where, sort })), expected);
        assert.deepEqual(
          idsOf(await site.things.list({ where, sort, limit, offset: 2 })),
          expected.slice(2, limit + 2),
        );
        assert.equal(await site.things.count(where), expected.length);
        const query = queryOf(where, sort, limit);
        // Long values, given twice over, would not fit in a URL.
        if (query.length < 8000) assert.deepEqual(idsOf(await walk(site, `/things?${query}`)), expected);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });

  it('agree on nested conditions, relations, counts and limits for each parent', async () => {
    const { things } = await startThings();
    await things.create(VALUES);
    for (const { id } of ROWS) await things.update(id, { friends: attach(friendIdsOf(id)) });
    const nested = fc.asyncProperty(wheres(3), async (where) =>
      assert.deepEqual(idsOf(await things.list({ where, select: [] })), expectedIds(where)),
    );
    await fc.assert(nested, { seed: 2, numRuns: 400 });

    const options = fc.record({
      where: wheres(1),
      sort: sorts,
      limit: fc.option(fc.nat(3), { nil: undefined }),
    });
    const included = fc.asyncProperty(
      fc.constantFrom('children', 'friends'),
      options,
      async (name, { where, sort, limit }) => {
        const rows = await things.list({
          select: [],
          withCount: [name],
          include: { [name]: { where, sort, limit } },
        });
        const related = ROWS.map((row) => relatedTo(row, name));
        assert.deepEqual(
          rows.map((row) => [row[`${name}Count`], idsOf(row[name])]),
          related.map((each) => [each.length, expectedIds(where, sort, each).slice(0, limit)]),
        );
      },
    );
    await fc.assert(included, { seed: 3, numRuns: 100 });
  });

  it('agree in watch()', async () => {
    const { things } = await startThings();
    const watches = fc.sample(wheres(2, false), { seed: 3, numRuns: 300 }).map((where) => {
      const heard = [];
      things.watch(where, (_, row) => heard.push(row.id));
      return { where, heard };
    });
    await things.create(VALUES);
    for (const { where, heard } of watches)
      assert.deepEqual(heard, expectedIds(where), JSON.stringify(where));
  });
});
