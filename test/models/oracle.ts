// What conditions and sorts mean, in plain JavaScript, with generators of rows and conditions to hold a database to it.
import fc from 'fast-check';
import { belongsTo, field, hasMany, manyToMany, Model } from 'ravel/models';

export class Things extends Model(
  'things',
  {
    word: field.string({ optional: true, index: true }),
    essay: field.text({ optional: true }),
    rank: field.int(),
    code: field.int({ unique: true }),
    size: field.float({ optional: true }),
    flag: field.bool({ optional: true }),
    when: field.date({ optional: true, index: true }),
    list: field.array(field.string(), { optional: true }),
    price: field.decimal({ precision: 22, scale: 2, optional: true, index: true }),
    big: field.bigint({ optional: true }),
    day: field.dateOnly({ optional: true }),
    token: field.uuid({ optional: true }),
    parentId: field.int({ optional: true }),
  },
  {
    relations: {
      parent: belongsTo('things', 'parentId'),
      children: hasMany('things', 'parentId'),
      friends: manyToMany('things', { through: 'friendships', from: 'thingId', to: 'friendId' }),
    },
  },
) {}

const LONG = '🎲'.repeat(255);
const POOLS = {
  word: ['', 'a', 'A', 'a ', 'a\t', 'ab', 'é', 'É', 'z', '%', 'a_', 'a,b', '～', '😀', '😁'],
  essay: ['b', 'B', `${LONG}a`, `${LONG}b`, LONG],
  rank: [-1, 0, 1, 2],
  size: [-0.5, 0.1, 0.1 + 0.2, 0.3, 1e21],
  flag: [true, false],
  when: ['1960-01-01', '2024-03-31T01:00:00.000Z', '2024-03-31T01:00:00.001Z'].map((text) => new Date(text)),
  price: [
    '-10.00',
    '-1.50',
    '-1.00',
    '0.00',
    '0.01',
    '9.50',
    '10.00',
    '12345678901234567890.10',
    '12345678901234567890.11',
  ],
  big: ['-9223372036854775808', '-2', '9', '10', '9007199254740992', '9007199254740993'],
  day: ['1000-01-01', '2024-02-29', '2024-03-01', '9999-12-31'],
  token: [
    '00000001-0000-1000-8000-00000000000f',
    '00000002-0000-1000-8000-000000000001',
    'a0000000-0000-4000-8000-000000000000',
  ],
};
const NAMES = Object.keys(POOLS);

const valueOf = (name) => fc.constantFrom(...POOLS[name]);
const orNull = (name) => (name === 'rank' ? valueOf(name) : fc.option(valueOf(name), { freq: 4 }));
const rowValues = fc.record({
  ...Object.fromEntries(NAMES.map((name) => [name, orNull(name)])),
  list: fc.option(fc.subarray(['a', 'A', '1', 'é"'])),
});

/** The values of 40 rows, whose ids will be 1 to 40. Most have an earlier row as their parent. */
export const VALUES = fc
  .sample(rowValues, { seed: 7, numRuns: 40 })
  .map((row, n) => ({ ...row, code: (n * 7) % 40, parentId: n % 5 ? Math.ceil(n / 6) : null }));
export const friendIdsOf = (id) => [3, 7, 11, 13].slice(0, id % 5).map((step) => 1 + ((id + step) % 12));

// In a URL, null is text to a text field.
const operand = (name) => (name === 'word' || name === 'essay' ? valueOf(name) : orNull(name));
const test = fc.oneof(
  ...NAMES.map((name) =>
    fc.oneof(
      fc.tuple(fc.constant(name), fc.constantFrom('eq', 'ne'), operand(name)),
      fc.tuple(fc.constant(name), fc.constantFrom('gt', 'gte', 'lt', 'lte'), valueOf(name)),
      fc.tuple(
        fc.constant(name),
        fc.constantFrom('in', 'notIn'),
        fc.array(operand(name), { minLength: 1, maxLength: 3 }),
      ),
    ),
  ),
  fc.tuple(fc.constant('word'), fc.constantFrom('contains', 'startsWith'), valueOf('word')),
  fc.tuple(fc.constant('list'), fc.constant('contains'), fc.constantFrom('a', '1', 'é"', 'b')),
);

/** Conditions that a URL can hold too. */
export const flatWheres = fc
  .array(test, { maxLength: 2 })
  .map((tests) => Object.fromEntries(tests.map(([name, operator, value]) => [name, { [operator]: value }])));

/** Conditions that are nested up to a depth. */
export function wheres(depth, hasRelations = true) {
  if (depth === 0) return flatWheres;
  const below = wheres(depth - 1, hasRelations);
  const under = (keys, value) =>
    fc.tuple(fc.constantFrom(...keys), value).map((entry) => Object.fromEntries([entry]));
  const combined = [
    flatWheres,
    under(['$or', '$and'], fc.array(below, { maxLength: 3 })),
    under(['$not'], below),
  ];
  const related = [
    under(['parent'], fc.option(below)),
    under(['children', 'friends'], under(['some', 'every', 'none'], below)),
  ];
  return fc.oneof(...combined, ...(hasRelations ? related : []));
}

export const sorts = fc
  .uniqueArray(fc.tuple(fc.constantFrom('', '-'), fc.constantFrom('id', 'code', ...NAMES)), {
    maxLength: 3,
    selector: ([, name]) => name,
  })
  .map((keys) => keys.map((key) => key.join('')));

function compare(name, a, b, length = Infinity) {
  if (a === null || b === null) return Number(a !== null) - Number(b !== null);
  if (name === 'price' || name === 'big')
    return Number(BigInt(a.replace('.', '')) - BigInt(b.replace('.', '')));
  if (typeof a !== 'string') return Math.sign(a - b);
  const [x, y] = [a, b].map((text) => [...text].slice(0, length).map((each) => each.codePointAt(0)));
  const at = x.findIndex((point, index) => point !== y[index]);
  return at < 0 ? x.length - y.length : x[at] - (y[at] ?? -1);
}

function passes(name, value, operator, wanted) {
  if (operator === 'in' || operator === 'notIn')
    return wanted.some((each) => compare(name, value, each) === 0) === (operator === 'in');
  if (operator === 'eq' || operator === 'ne')
    return (compare(name, value, wanted) === 0) === (operator === 'eq');
  if (value === null) return false;
  if (name === 'list') return value.includes(wanted);
  if (operator === 'contains') return value.toLowerCase().includes(wanted.toLowerCase());
  if (operator === 'startsWith') return value.toLowerCase().startsWith(wanted.toLowerCase());
  const order = compare(name, value, wanted);
  return { gt: order > 0, gte: order >= 0, lt: order < 0, lte: order <= 0 }[operator];
}

export const ROWS = VALUES.map((values, n) => ({ id: n + 1, ...values }));

export const relatedTo = (row, relation) =>
  ROWS.filter(({ id, parentId }) =>
    relation === 'children' ? parentId === row.id : friendIdsOf(row.id).includes(id),
  );

function meets(row, where) {
  return Object.entries(where).every(([name, given]) => {
    if (name === '$or') return given.some((each) => meets(row, each));
    if (name === '$and') return given.every((each) => meets(row, each));
    if (name === '$not') return !meets(row, given);
    if (name === 'parent')
      return row.parentId === null ? given === null : given !== null && meets(ROWS[row.parentId - 1], given);
    const [[operator, wanted]] = Object.entries(given);
    if (name !== 'children' && name !== 'friends') return passes(name, row[name], operator, wanted);
    const results = relatedTo(row, name).map((other) => meets(other, wanted));
    return { some: results.includes(true), every: !results.includes(false), none: !results.includes(true) }[
      operator
    ];
  });
}

/** The ids of the rows that meet the conditions, in the order of the sort. */
export function expectedIds(where, sort = [], rows = ROWS) {
  const keys = [...sort, sort.at(-1)?.startsWith('-') ? '-id' : 'id'].map((key) => [
    key.replace('-', ''),
    key.startsWith('-') ? -1 : 1,
  ]);
  const order = (a, b) =>
    keys.map(([name, sign]) => compare(name, a[name], b[name], 255) * sign).find(Boolean) ?? 0;
  return rows
    .filter((row) => meets(row, where))
    .sort(order)
    .map(({ id }) => id);
}
