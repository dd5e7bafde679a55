import assert from 'node:assert/strict';
import { sql as raw } from 'kysely';
import { field, Model } from 'ravel/models';
import { afterTest } from '../support/cleanup';
import { describeDatabases, sql } from '../support/databases';
import { failureOf, until } from '../support/wait';
import { codeOf, start } from './support';

class Samples extends Model('samples', {
  string: field.string({ optional: true, max: 5, min: 1 }),
  text: field.text({ optional: true }),
  email: field.email({ optional: true }),
  int: field.int({ optional: true }),
  wide: field.int({ optional: true, max: Number.MAX_SAFE_INTEGER }),
  float: field.float({ optional: true }),
  bool: field.bool({ optional: true }),
  date: field.date({ optional: true }),
  json: field.json({ optional: true }),
  enum: field.enum(['new', 'paid'], { optional: true }),
  array: field.array(field.date(), { optional: true, max: 2 }),
}) {}

const names = (rows) => rows.map(({ name }) => name);
const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
const keyed = (length) => ({ ['€'.repeat(length)]: 1 });

describeDatabases('a Model', (kind) => {
  it('gives every value back as it was, in any time zone', async () => {
    const zone = process.env.TZ;
    process.env.TZ = 'Pacific/Chatham';
    afterTest(() => (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)));
    const { samples } = await start(kind, { modules: { samples: Samples } });
    const cases = {
      string: ['🎲🎲🎲🎲🎲', "'\\?$1", 'a  ', '007', null],
      text: ['', 'x'.repeat(100_000), '"; drop table samples; --'],
      email: ['zoë@example.org'],
      int: [0, -(2 ** 31), 2 ** 31 - 1],
      wide: [Number.MAX_SAFE_INTEGER, -Number.MAX_SAFE_INTEGER],
      float: [0.1 + 0.2, 1e308, -5e-324, 3],
      bool: [true, false],
      date: [
        '2024-09-28T14:00:00.001Z',
        '1000-01-01',
        '1969-12-31T23:59:59.999Z',
        '9999-12-31T23:59:59.999Z',
      ].map((text) => new Date(text)),
      json: [
        { a: [1, { b: null }], '🎲': 'é' },
        '123',
        '{"a":1}',
        0.1 + 0.2,
        false,
        [],
        nested(24),
        keyed(10_000),
      ],
      enum: ['paid'],
      array: [[], [new Date(0)]],
    };
    for (const [name, values] of Object.entries(cases)) {
      for (const value of values) {
        const created = await samples.create({ [name]: value });
        assert.deepEqual(created[name], value);
        assert.deepEqual(await samples.get(created.id), created);
        assert.deepEqual(await samples.update(created.id, { [name]: value }), created);
        if (name !== 'json' && name !== 'array')
          assert.equal((await samples.find({ [name]: value, id: created.id }))?.id, created.id);
      }
    }
    const { date } = await samples.create({ date: '2024-01-01T01:30+02:00' });
    assert.equal(date.toISOString(), '2023-12-31T23:30:00.000Z');
  });

  it('refuses invalid values with 400, naming each, and stores none', async () => {
    const { samples } = await start(kind, { modules: { samples: Samples } });
    const cases = {
      string: [5, '', 'sixsix', 'a\0', '\ud83c'],
      email: ['nobody', 'a@b', 'a b@c.d'],
      int: [1.5, '1', 2 ** 31, NaN],
      wide: [2 ** 53],
      float: [Infinity, '1'],
      bool: [1, 'true'],
      date: [new Date(NaN), '2023-02-30', 'yesterday', 0, '0001-01-01'],
      json: [
        { 'a\0': 1 },
        [NaN],
        new Map(),
        1n,
        nested(25),
        [keyed(10_001)],
        keyed(70_000),
        'x'.repeat(1_000_000),
      ],
      enum: ['lost'],
      array: ['a', [null], [new Date(), new Date(), new Date()]],
      unknown: [1],
    };
    for (const [name, values] of Object.entries(cases)) {
      for (const value of values) {
        const error = await failureOf(() => samples.create({ [name]: value }));
        assert.deepEqual([error.code, error.errors[0].path.split('.')[0]], [400, name]);
      }
    }
    const { errors } = await failureOf(() => samples.create([{}, { int: 'x', array: ['x'] }, null]));
    assert.deepEqual(
      errors.map(({ path }) => path),
      ['1.int', '1.array.0', '2'],
    );
    assert.equal(await samples.count(), 0);
  });

  it('takes reserved words, and names that objects inherit, as names', async () => {
    class Order extends Model('order', {
      select: field.string({ unique: true }),
      group: field.int({ index: true, default: 2 }),
      constructor: field.string({ optional: true }),
      value: field.array(field.string(), { default: ["it's \\ ?"] }),
    }) {}
    const { order } = await start(kind, { modules: { order: Order } });
    const row = await order.create({ select: 'from' });
    assert.deepEqual(row, { id: 1, select: 'from', group: 2, constructor: null, value: ["it's \\ ?"] });
    assert.deepEqual(
      await order.list({ where: { group: 2, value: { contains: "it's \\ ?" } }, sort: '-select' }),
      [row],
    );
  });

  it('compares text exactly, and finds a part of it in any letter case', async () => {
    const { players } = await start(kind);
    const all = ['ann', 'Ann', 'ann ', 'ÉCOLE', 'ecole', '50%', 'a_c', 'abc', 'a\\c', '[*?]', '😀', '😁'];
    await players.create(all.map((name) => ({ name })));
    const containing = async (contains) => names(await players.list({ where: { name: { contains } } }));
    assert.deepEqual(names(await players.list({ where: { name: 'ann' } })), ['ann']);
    assert.deepEqual(await containing('AN'), ['ann', 'Ann', 'ann ']);
    for (const [part, name] of Object.entries({
      école: 'ÉCOLE',
      '%': '50%',
      _: 'a_c',
      '\\': 'a\\c',
      '[*': '[*?]',
      '?]': '[*?]',
      '😀': '😀',
    }))
      assert.deepEqual(await containing(part), [name]);
    assert.deepEqual(await containing('a.c'), []);
  });

  it('updates, deletes, and keeps timestamps and computed values', async () => {
    const { players } = await start(kind);
    const ann = await players.create({ name: 'ann' });
    await until(() => Date.now() > ann.createdAt.getTime());
    const changed = await players.update(String(ann.id), { ...ann, level: 2, joined: undefined });
    assert.deepEqual([changed.label, changed.createdAt], ['ann (2)', ann.createdAt]);
    assert.ok(changed.updatedAt > ann.updatedAt);
    assert.deepEqual(await players.update(ann.id, {}), changed);
    assert.equal(await codeOf(() => players.update(ann.id, { name: null })), 400);
    assert.deepEqual(await players.delete(ann.id), changed);
    for (const id of [ann.id, 'abc', '1e0', 2 ** 40, 1.5]) {
      for (const call of [
        () => players.get(id),
        () => players.update(id, { level: 1 }),
        () => players.delete(id),
      ])
        assert.equal(await codeOf(call), 404);
    }
    assert.equal(await players.find({ name: 'ann' }), undefined);
    assert.ok((await players.create({ name: 'bob' })).id > ann.id);
  });

  it('keeps hidden fields in rows, and out of their JSON', async () => {
    const { players } = await start(kind);
    const row = await players.create({ name: 'ann', secret: 'shh' });
    assert.deepEqual([row.secret, Object.keys(row).includes('toJSON')], ['shh', false]);
    assert.doesNotMatch(JSON.stringify({ rows: [row] }), /secret|shh/);
  });

  it('never takes a doubtful condition for all rows', async () => {
    const { players } = await start(kind);
    await players.create([{ name: 'a' }, { name: 'b', level: 2 }, { name: 'c', level: 2 }]);
    const doubtful = [
      undefined,
      null,
      1,
      [],
      { name: undefined },
      { level: {} },
      { level: { gte: undefined } },
      { level: { in: [undefined] } },
      { level: { in: 1 } },
      { level: { gt: null } },
      { level: { like: 1 } },
      { level: { contains: '1' } },
      { nope: 1 },
      { level: [1] },
      { name: { contains: 'x'.repeat(256) } },
    ];
    for (const where of doubtful) {
      assert.equal(await codeOf(() => players.deleteWhere(where)), 400);
      assert.equal(await codeOf(() => players.find(where)), 400);
    }
    for (const options of [
      { limit: -1 },
      { offset: '1' },
      { sort: 'nope' },
      { sort: 1 },
      { sort: 'name,-name' },
      { include: 'team' },
    ])
      assert.equal(await codeOf(() => players.list(options)), 400);
    assert.equal(await codeOf(() => players.delete(undefined)), 400);
    assert.equal((await failureOf(() => players.list({ level: 2 }))).reason, 'RAVEL_BAD_ARGUMENT');
    assert.deepEqual(names(await players.list({ offset: 1 })), ['b', 'c']);
    assert.deepEqual(
      [await players.deleteWhere({ level: { in: [] } }), await players.deleteWhere({ level: 2 })],
      [0, 2],
    );
    assert.deepEqual(names(await players.list()), ['a']);
  });

  it("answers a clash with 409, in words that hold neither the value nor a hidden field's name", async () => {
    const { players, teams } = await start(kind);
    const team = await teams.create({ name: 'red' });
    await players.create({ name: 'ann', secret: 'shh', teamId: team.id });
    const errors = [];
    for (const values of [{ name: 'ann' }, { name: 'b', secret: 'shh' }, { name: 'b', teamId: 99 }])
      errors.push(await failureOf(() => players.create(values)));
    errors.push(await failureOf(() => teams.delete(team.id)));
    assert.deepEqual(
      errors.map(({ code, message }) => `${code} ${message}`),
      [
        "409 Another row has the same 'name'.",
        '409 Another row has the same values.',
        '409 It refers to a row that does not exist.',
        '409 Other rows still refer to it.',
      ],
    );
  });

  it("inserts beyond the driver's limit on parameters, in order, and all or none", async function () {
    this.timeout(90_000);
    const { players } = await start(kind);
    const many = Array.from({ length: 9000 }, (_, n) => ({ name: `p${n}` }));
    assert.equal(await codeOf(() => players.create([...many, { name: 'p0' }])), 409);
    assert.deepEqual([await players.count(), await players.create([])], [0, []]);
    assert.deepEqual(names(await players.create(many)), names(many));
    assert.equal(
      await players.deleteWhere({ id: { in: Array.from({ length: 70_000 }, (_, n) => n) } }),
      9000,
    );
  });

  it('shares a transaction with hand-written SQL, and its refusals leave that usable', async () => {
    const { app, players, teams } = await start(kind);
    await failureOf(() =>
      app.db.scoped(async () => {
        await teams.create({ name: 'undone' });
        assert.deepEqual(
          { ...(await sql(app.db.current(), 'select name from teams'))[0] },
          { name: 'undone' },
        );
        throw new Error('no');
      }),
    );
    await app.db.scoped(async () => {
      const calls = [
        players.create({ name: 'ann' }),
        players.create({ name: 'ann' }),
        players.list(),
        players.get(999),
        players.delete(999),
        players.create({ name: 5 }),
        players.create({ name: 'bob' }),
      ];
      const outcomes = await Promise.allSettled(calls);
      assert.deepEqual(
        outcomes.map(({ reason }) => reason?.code ?? 'ok'),
        ['ok', 409, 'ok', 404, 404, 400, 'ok'],
      );
    });
    assert.deepEqual([await teams.count(), names(await players.list())], [0, ['ann', 'bob']]);
  });

  it('offers Kysely, with the same types and in the same transaction', async () => {
    const { app, samples } = await start(kind, { modules: { samples: Samples } });
    const values = { bool: true, date: new Date(1), json: { a: 1 }, wide: 2 ** 40 };
    const insert = () => samples.query.insertInto('samples').values(values).execute();
    await failureOf(() => app.db.scoped(() => insert().then(() => Promise.reject(new Error('no')))));
    await insert();
    const rows = await samples.query
      .selectFrom('samples')
      .select(Object.keys(values))
      .where('bool', '=', true)
      .execute();
    assert.deepEqual(
      rows.map((row) => ({ ...row })),
      [values],
    );
    const text = kind === 'mysql' ? 'char' : 'text';
    const totals = await samples.query
      .selectFrom('samples')
      .select((eb) => [eb.fn.countAll().as('n'), eb.cast(raw`7`, text).as('t')])
      .execute();
    assert.deepEqual({ ...totals[0] }, { n: 1, t: '7' });
    assert.equal(
      (await failureOf(() => samples.query.transaction().execute(async () => {}))).reason,
      'RAVEL_QUERY_UNSUPPORTED',
    );
  });

  it('emits its writes after their commit, and tells watchers of those that match', async () => {
    const { app, players } = await start(kind);
    const [emitted, watched] = [[], []];
    for (const type of ['created', 'updated', 'deleted'])
      players.events.on(`players.${type}`, (row) => emitted.push(`${type} ${row.label} ${row.secret}`));
    const stop = players.watch({ level: { gte: 3 }, secret: 'shh' }, (type, row) =>
      watched.push(`${type} ${row.level}`),
    );
    await failureOf(() =>
      app.db.scoped(() => players.create({ name: 'undone' }).then(() => Promise.reject(new Error('no')))),
    );
    const { id } = await app.db.scoped(async () => {
      const row = await players.create({ name: 'a', level: 3, secret: 'shh' });
      assert.deepEqual(emitted, []);
      return Object.assign(row, { secret: 'changed by the caller' });
    });
    for (const level of [1, 2, 4]) await players.update(id, { level });
    stop();
    await players.deleteWhere({});
    assert.deepEqual(emitted, [
      'created a (3) shh',
      'updated a (1) shh',
      'updated a (2) shh',
      'updated a (4) shh',
      'deleted a (4) shh',
    ]);
    assert.deepEqual(watched, ['created 3', 'deleted 1', 'updated 4']);
  });
});
