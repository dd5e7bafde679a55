import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as tick } from 'node:timers/promises';
import fc from 'fast-check';
import { defineContext, interval, Module } from 'ravel';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { isolationKey } from '../../../dist/lib/core/unit-of-work';
import { createApp, serve } from '../../support/app';
import { describeDatabases, freshDatabase } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { gate, until } from '../../support/wait';

const locale = defineContext('locale');
const shop = defineContext('shop', { isolates: true });
const setup = (app) => new SQLiteProvider(app);

describe('a context', () => {
  it('has its value inside run(), across awaits, and nowhere else', async () => {
    const read = async () => (await tick(), locale.current);
    const seen = await Promise.all([locale.run('de', read), locale.run('fr', read), read()]);
    assert.deepEqual(seen, ['de', 'fr', undefined]);
    const nested = () => [
      locale.run('fr', () => locale.current),
      locale.run(undefined, () => locale.current),
      locale.current,
    ];
    assert.deepEqual(locale.run('de', nested), ['fr', undefined, 'de']);
  });

  it('gives any JSON value back, the falsy ones too', () => {
    fc.assert(
      fc.property(fc.jsonValue({ maxDepth: 2 }), (value) => {
        assert.equal(JSON.stringify(locale.run(value, () => locale.current)), JSON.stringify(value));
      }),
      { seed: 1 },
    );
  });

  it('passes a value through JSON, and lets nobody change it', () => {
    const given = { at: new Date(0), list: [1] };
    locale.run(given, () => {
      given.list.push(2);
      assert.deepEqual(locale.current, { at: '1970-01-01T00:00:00.000Z', list: [1] });
      assert.throws(() => locale.current.list.push(3), TypeError);
    });
  });

  it("treats a name such as '__proto__' as any other", () => {
    const [odd, unset] = [defineContext('__proto__'), defineContext('constructor')];
    assert.deepEqual(
      odd.run({ a: 1 }, () => [odd.current, unset.current]),
      [{ a: 1 }, undefined],
    );
  });

  it('refuses a value with no JSON form, and more than 4 KiB in all, before it runs anything', () => {
    const refused = { reason: 'RAVEL_CONTEXT_INVALID', message: /'locale'/ };
    for (const value of [1n, () => {}, Symbol(), 'é'.repeat(2048)])
      assert.throws(() => locale.run(value, assert.fail), refused);
    const half = 'x'.repeat(2100);
    assert.throws(() => shop.run(half, () => locale.run(half, assert.fail)), refused);
    assert.equal(
      locale.run(half, () => locale.run(half, () => 'replaced')),
      'replaced',
    );
  });

  it('refuses a bad name, and a misspelt option', () => {
    for (const args of [
      [],
      [''],
      ['a\nb'],
      ['a', { isolate: true }],
      ['a', { isolates: 'yes' }],
      ['a', true],
    ])
      assert.throws(() => defineContext(...args), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it('has an isolation key that depends on the isolating values alone, in a form that stored keys rely on', () => {
    const keyUnder = (value) => shop.run(value, () => isolationKey());
    assert.equal(
      locale.run('de', () => isolationKey()),
      '',
    );
    assert.equal(
      locale.run('de', () => keyUnder('a')),
      '5b3309c5aecd6ab31d7a51ced9e82e2c',
    );
    assert.equal(keyUnder({ a: 1, b: 2 }), keyUnder({ b: 2, a: 1 }));
    assert.equal(new Set(['a', 'b', '', 0, '0', null, undefined].map(keyUnder)).size, 7);
  });

  it('reaches an after-commit function as it was when that was registered', async () => {
    const { db } = (await serve({ setup })).app;
    const seen = [];
    const register = () => db.afterCommit(() => seen.push(locale.current));
    await locale.run('outer', () =>
      db.scoped(async () => {
        register();
        locale.run('inner', register);
        locale.run(undefined, register);
        await locale.run('savepoint', () => db.scoped({ propagation: 'savepoint' }, register));
      }),
    );
    assert.deepEqual(seen, ['outer', 'inner', undefined, 'savepoint']);
  });

  it('keeps the transaction that run() is called in', async () => {
    const { db } = (await serve({ setup })).app;
    await db.scoped(() =>
      assert.equal(
        locale.run('de', () => db.current()),
        db.current(),
      ),
    );
  });

  it('does not reach the intervals of an app that was started under it', async () => {
    const seen = [];
    class Clock extends Module {
      @interval(5) tick() {
        seen.push(locale.current);
      }
    }
    await locale.run('de', () => serve({ modules: { clock: Clock } }));
    await until(() => seen.length >= 2);
    assert.deepEqual(seen.slice(0, 2), [undefined, undefined]);
  });
});

describe('a unit of work', () => {
  it("begins with only what is carried, and none of another library's context", async () => {
    const { app } = await serve({ setup });
    const { work, transactions } = internalsOf(app);
    const foreign = new AsyncLocalStorage();
    const look = async () => (
      await tick(),
      [locale.current, work.current?.requestId, foreign.getStore(), transactions.isOpen()]
    );
    const inRequest = (fn) =>
      foreign.run('theirs', () => work.withRequestId('r1', () => locale.run('de', () => app.db.scoped(fn))));

    assert.deepEqual(await inRequest(look), ['de', 'r1', 'theirs', true]);
    assert.deepEqual(await inRequest(() => work.begin(look)), [undefined, undefined, undefined, false]);
    const stored = await inRequest(() => JSON.stringify(work.capture()));
    assert.equal(stored, '{"values":{"plain":{"locale":"de"}},"requestId":"r1"}');
    assert.deepEqual(await work.begin(look, JSON.parse(stored)), ['de', 'r1', undefined, false]);
  });

  it("never shows one app another's transaction, and keeps its own through a call into the other", async () => {
    const [first, second] = [await createApp({ setup }).start(), await createApp({ setup }).start()];
    const done = gate();
    await first.db.scoped(async () => {
      const own = first.db.current();
      assert.throws(() => second.db.current(), { reason: 'RAVEL_NO_TRANSACTION' });
      await second.db.scoped(() => done.open([first.db.current() === own, second.db.current() === own]));
    });
    assert.deepEqual(await done, [true, false]);
  });
});

describeDatabases(
  'a pooled connection',
  (kind) => {
    it("hands a driver's callback nothing of the work that opened it", async () => {
      const { app } = await serve({ setup: (await freshDatabase(kind)).register });
      const { work } = internalsOf(app);
      const seenByCallback = () =>
        app.db.scoped(() => {
          const connection = app.db.current();
          const seen = gate();
          (kind === 'mysql' ? connection.connection : connection).query('select 1', () =>
            seen.open([shop.current, work.current?.requestId]),
          );
          return seen;
        });
      // Several at once make the pool open connections inside the first shop's work.
      const several = () => Promise.all([1, 2, 3].map(seenByCallback));
      await work.withRequestId('first', () => shop.run('first', several));
      assert.doesNotMatch(JSON.stringify(await shop.run('second', several)), /first/);
    });
  },
  ['postgres', 'mysql'],
);
