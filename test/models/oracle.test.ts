import assert from 'node:assert/strict';
import fc from 'fast-check';
import { field, Model } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { resource, start, walk } from './support';

class Things extends Model('things', {
  word: field.string({ optional: true, index: true }),
  essay: field.text({ optional: true }),
  rank: field.int(),
  code: field.int({ unique: true }),
  size: field.float({ optional: true }),
  flag: field.bool({ optional: true }),
  when: field.date({ optional: true, index: true }),
  list: field.array(field.string(), { optional: true }),
}) {}

const LONG = '🎲'.repeat(255);
const POOLS = {
  word: ['', 'a', 'A', 'a ', 'a\t', 'ab', 'é', 'É', 'z', '%', 'a_', 'a,b', '～', '😀', '😁'],
  essay: ['b', 'B', `${LONG}a`, `${LONG}b`, LONG],
  rank: [-1, 0, 1, 2],
  size: [-0.5, 0.1, 0.1 + 0.2, 0.3, 1e21],
  flag: [true, false],
  when: ['1960-01-01', '2024-03-31T01:00:00.000Z', '2024-03-31T01:00:00.001Z'].map((text) => new Date(text)),
};
const NAMES = Object.keys(POOLS);

const valueOf = (name) => fc.constantFrom(...POOLS[name]);
const orNull = (name) => (name === 'rank' ? valueOf(name) : fc.option(valueOf(name), { freq: 4 }));
const rowValues = fc.record({
  ...Object.fromEntries(NAMES.map((name) => [name, orNull(name)])),
  list: fc.option(fc.subarray(['a', 'A', '1', 'é"'])),
});

// In a URL, null is text to a text field.
const operand = (name) => (typeof POOLS[name][0] === 'string' ? valueOf(name) : orNull(name));
const condition = fc.oneof(
  ...NAMES.map((name) =>
    fc.oneof(
      fc.tuple(fc.constant(name), fc.constantFrom('eq', 'ne'), operand(name)),
      fc.tuple(fc.constant(name), fc.constantFrom('gt', 'gte', 'lt', 'lte'), valueOf(name)),
      fc.tuple(fc.constant(name), fc.constant('in'), fc.array(operand(name), { minLength: 1, maxLength: 3 })),
    ),
  ),
  fc.tuple(fc.constant('word'), fc.constant('contains'), valueOf('word')),
  fc.tuple(fc.constant('list'), fc.constant('contains'), fc.constantFrom('a', '1', 'é"', 'b')),
);
const conditions = fc.uniqueArray(condition, { maxLength: 2, selector: ([name]) => name });
const sorts = fc.uniqueArray(fc.tuple(fc.constantFrom('', '-'), fc.constantFrom('id', 'code', ...NAMES)), {
  maxLength: 3,
  selector: ([, name]) => name,
});

function compare(a, b, length = Infinity) {
  if (a === null || b === null) return Number(a !== null) - Number(b !== null);
  if (typeof a !== 'string') return Math.sign(a - b);
  const [x, y] = [a, b].map((text) => [...text].slice(0, length).map((each) => each.codePointAt(0)));
  const at = x.findIndex((point, index) => point !== y[index]);
  return at < 0 ? x.length - y.length : x[at] - (y[at] ?? -1);
}

function holds(row, [name, operator, wanted]) {
  const value = row[name];
  if (operator === 'in') return wanted.some((each) => compare(value, each) === 0);
  if (operator === 'eq' || operator === 'ne') return (compare(value, wanted) === 0) === (operator === 'eq');
  if (value === null) return false;
  if (operator === 'contains')
    return name === 'list' ? value.includes(wanted) : value.toLowerCase().includes(wanted.toLowerCase());
  const order = compare(value, wanted);
  return { gt: order > 0, gte: order >= 0, lt: order < 0, lte: order <= 0 }[operator];
}

function expectedIds(rows, tests, sort) {
  const keys = [...sort, [sort.at(-1)?.[0], 'id']];
  const order = (a, b) =>
    keys.map(([sign, name]) => compare(a[name], b[name], 255) * (sign ? -1 : 1)).find(Boolean) ?? 0;
  return rows
    .filter((row) => tests.every((test) => holds(row, test)))
    .sort(order)
    .map(({ id }) => id);
}

const whereOf = (tests) =>
  Object.fromEntries(tests.map(([name, operator, value]) => [name, { [operator]: value }]));
const idsOf = (rows) => rows.map(({ id }) => id);

describeDatabases('filters, sorts and pages against an oracle', function (kind) {
  this.timeout(120_000);
  const values = fc
    .sample(rowValues, { seed: 7, numRuns: 40 })
    .map((row, n) => ({ ...row, code: (n * 7) % 40 }));

  it('agree in list(), count() and a walk of the pages', async () => {
    const site = await start(kind, { modules: { things: Things }, routes: [resource('/things', Things)] });
    const rows = (await site.things.create(values)).map(({ id }, index) => ({ id, ...values[index] }));
    const property = fc.asyncProperty(
      conditions,
      sorts,
      fc.integer({ min: 3, max: 12 }),
      async (tests, keys, limit) => {
        const expected = expectedIds(rows, tests, keys);
        const [where, sort] = [whereOf(tests), keys.map((key) => key.join(''))];
        assert.deepEqual(idsOf(await site.things.list({ where, sort })), expected);
        assert.deepEqual(
          idsOf(await site.things.list({ where, sort, limit, offset: 2 })),
          expected.slice(2, limit + 2),
        );
        assert.equal(await site.things.count(where), expected.length);

        const query = new URLSearchParams({ limit, sort: sort.join() });
        for (const [name, operator, value] of tests) {
          for (const each of [value].flat())
            query.append(
              `${name}[${operator}]${operator === 'in' ? '[]' : ''}`,
              each instanceof Date ? each.toISOString() : each,
            );
        }
        // Long values, given twice over, would not fit in a URL.
        if (String(query).length < 8000)
          assert.deepEqual(idsOf(await walk(site, `/things?${query}`)), expected);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });

  it('agree in watch()', async () => {
    const { things } = await start(kind, { modules: { things: Things } });
    const watches = fc.sample(conditions, { seed: 3, numRuns: 200 }).map((tests) => {
      const heard = [];
      things.watch(whereOf(tests), (_, row) => heard.push(row.id));
      return { tests, heard };
    });
    const rows = await things.create(values);
    for (const { tests, heard } of watches)
      assert.deepEqual(heard, expectedIds(rows, tests, []), JSON.stringify(tests));
  });
});
