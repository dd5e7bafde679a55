import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import { decorate, inject, Module, transaction } from 'ravel';
import sinon from 'sinon';
import { captureLogs, createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { failureOf, gate, until } from '../../support/wait';
import { conflict, fail, FullRecorder, internals, reasonOf, recorded, Recorder, recorders } from './fixtures';

const FULL = { a: FullRecorder, b: FullRecorder };
const SAVEPOINT = { propagation: 'savepoint' };
const ignore = () => {};

describe("@transaction on a Module's method", () => {
  class Orders extends Module {
    @transaction('a') place(...args) {
      return [this.name, this.db.current().of, ...args];
    }
  }

  it("runs in its own transaction, or in the caller's", async () => {
    const { app, db, calls } = await recorded(undefined, { modules: { orders: Orders } });
    assert.deepEqual(await app.resolve('orders').place(1, 2), ['orders', 'a', 1, 2]);
    await db.scoped(() => app.resolve('orders').place());
    assert.deepEqual(calls, ['begin a', 'commit a', 'begin a', 'begin b', 'commit a', 'commit b']);
  });

  it('covers an override, a plain class and a call from a constructor, and leaves the class alone', async () => {
    class Special extends Orders {
      place() {
        return super.place('special');
      }
    }
    class Plain {
      constructor(orders) {
        this.early = orders.place();
      }
      run() {}
    }
    decorate(Plain, [inject('special')], { run: [transaction('b')] });
    const { app, calls } = await recorded(undefined, { modules: { special: Special, plain: Plain } });
    assert.deepEqual(await app.resolve('plain').early, ['special', 'a', 'special']);
    await app.resolve('plain').run();
    assert.deepEqual(calls, ['begin a', 'commit a', 'begin b', 'commit b']);
    const alone = Object.assign(new Orders(), { db: { current: () => ({ of: 'a stub' }) } });
    assert.deepEqual(alone.place(), ['Orders', 'a stub']);
  });

  it('fails init() for an unknown name', async () => {
    const error = await failureOf(() => createApp({ modules: { orders: Orders } }).init());
    assert.match(error.message, /Orders\.place names 'a'.*Construct one before init/);
  });
});

describe('db', () => {
  it('refuses wrong arguments', async () => {
    const { db } = await recorded();
    assert.equal(await reasonOf(() => db.scoped('a')), 'RAVEL_BAD_ARGUMENT');
    assert.equal(await reasonOf(() => db.scoped({ retries: 'many' }, ignore)), 'RAVEL_BAD_ARGUMENT');
    assert.equal(await reasonOf(() => db.afterCommit(Promise.resolve())), 'RAVEL_BAD_ARGUMENT');
    assert.match((await failureOf(() => db.scoped('elsewhere', ignore))).message, /providers are 'a', 'b'/);
    assert.equal(await db.scoped('a', undefined, () => 7), 7);
  });

  it('has a current connection only where one is open and meant', async () => {
    const { app, db } = await recorded();
    assert.equal(await reasonOf(() => db.current()), 'RAVEL_NO_TRANSACTION');
    assert.equal(await reasonOf(() => db.scoped(() => db.current())), 'RAVEL_PROVIDER_AMBIGUOUS');
    assert.equal(await reasonOf(() => db.scoped('a', () => db.current('b'))), 'RAVEL_NO_TRANSACTION');
    assert.equal(await reasonOf(() => db.scoped('a', () => db.current('c'))), 'RAVEL_PROVIDER_UNKNOWN');
    const other = await recorded();
    const transactions = internals(app);
    const ask = () => [transactions.isOpen(), transactions.isOpen('a'), transactions.isOpen('b')];
    await db.scoped('a', async () => {
      assert.deepEqual(ask(), [true, true, false]);
      assert.deepEqual(await transactions.outside(() => tick().then(ask)), [false, false, false]);
      assert.equal(internals(other.app).isOpen(), false);
    });
  });

  it('runs after-commit work at once with no transaction, and logs its failure', async () => {
    const app = createApp();
    const logs = captureLogs(app);
    const work = sinon.spy();
    assert.equal(app.db.afterCommit(work), undefined);
    assert.ok(work.calledOnce);
    assert.equal(await app.db.afterCommit(async () => 7), 7);
    assert.equal(internals(app).outside(work), undefined);
    app.db.afterCommit(() => fail('thrown'));
    app.db.afterCommit(async () => fail('rejected'));
    await until(() => /thrown.*rejected/.test(JSON.stringify(logs)));
  });

  it('holds after-commit work even with no provider', async () => {
    const { db } = await createApp().start();
    const work = sinon.spy();
    await db.scoped(() => (db.afterCommit(work), fail())).catch(ignore);
    assert.ok(work.notCalled);
    await db.scoped(() => db.afterCommit(work));
    assert.ok(work.calledOnce);
  });
});

describe('scopes inside scopes', () => {
  it('add a provider to the outer transaction, once, and commit in the order of registration', async () => {
    const { db, calls } = await recorded();
    await db.scoped('b', () => Promise.all([db.scoped('a', ignore), db.scoped('a', ignore)]));
    assert.deepEqual(calls, ['begin b', 'begin a', 'commit a', 'commit b']);
  });

  it('give back a connection that arrives after the transaction has ended', async () => {
    const { db, calls } = await recorded();
    let late;
    await db.scoped('a', () => void (late = reasonOf(() => db.scoped('b', ignore))));
    assert.equal(await late, 'RAVEL_TRANSACTION_ENDED');
    assert.deepEqual(calls.toSorted(), ['begin a', 'begin b', 'commit a', 'rollback b']);
  });

  it('put a provider added in a savepoint under every savepoint around it', async () => {
    const { db, calls } = await recorded(FULL);
    const inner = () => db.scoped('a', SAVEPOINT, () => db.scoped('b', ignore));
    await db.scoped('a', () => db.scoped('a', SAVEPOINT, () => inner().then(fail)).catch(ignore));
    const onB = calls.filter((call) => call.endsWith(' b'));
    assert.deepEqual(onB, ['begin b', 'savepoint b', 'savepoint b', 'keep b', 'undo b', 'commit b']);
  });

  it('doom the whole when a savepoint cannot be set, undone, or released everywhere', async () => {
    for (const call of ['savepoint', 'undo', 'keep']) {
      const { db, b, calls } = await recorded(FULL);
      b.failing.add(call);
      const part = () => db.scoped(SAVEPOINT, call === 'undo' ? fail : ignore).catch(ignore);
      assert.equal(await reasonOf(() => db.scoped(part)), 'RAVEL_ROLLBACK_ONLY');
      assert.deepEqual(calls.slice(-2), ['rollback a', 'rollback b']);
    }
  });

  it('cannot raise the isolation level of a connection, but can set that of a new one', async () => {
    const { db } = await recorded(FULL);
    const inside = (outer, name, isolation) =>
      db.scoped('a', outer, () => db.scoped(name, { isolation }, () => db.current().options));
    assert.equal(await reasonOf(() => inside({}, 'a', 'serializable')), 'RAVEL_ISOLATION_MISMATCH');
    assert.deepEqual(await inside({ isolation: 'serializable' }, 'a', 'repeatable read'), {
      isolation: 'serializable',
    });
    assert.deepEqual(await inside({ readOnly: true }, 'b', 'serializable'), {
      isolation: 'serializable',
      readOnly: true,
    });
  });

  it('leave retries to the outermost, even when the conflict was caught', async () => {
    const { db } = await recorded();
    const inner = sinon.stub().onFirstCall().throws(conflict());
    const outer = sinon.spy(() => db.scoped({ retries: 5 }, inner).catch(() => fail('another error')));
    await db.scoped({ retries: 1 }, outer);
    assert.deepEqual([outer.callCount, inner.callCount], [2, 2]);
  });

  it('give up when a savepoint and a scope beside it wait for each other', async () => {
    const { db } = await recorded(FULL);
    const [started, finished] = [gate(), gate()];
    const outcome = reasonOf(() =>
      db.scoped(() => {
        const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
        afterTest(() => clock.restore());
        const both = Promise.all([db.scoped(() => finished), db.scoped(SAVEPOINT, finished.open)]);
        started.open(clock);
        return both;
      }),
    );
    (await started).tick(30_000);
    assert.equal(await outcome, 'RAVEL_TRANSACTION_STUCK');
  });

  it('fail when the transaction ends while they wait, and warn of what was not awaited', async () => {
    const { app, db, calls } = await recorded({ a: FullRecorder });
    const logs = captureLogs(app);
    const [started, released] = [gate(), gate()];
    let running, waiting;
    await db.scoped(async () => {
      running = db.scoped(
        SAVEPOINT,
        () => (db.afterCommit(() => calls.push('after')), started.open(), released),
      );
      await started;
      waiting = reasonOf(() => db.scoped(ignore));
    });
    assert.equal(await waiting, 'RAVEL_TRANSACTION_ENDED');
    released.open();
    await running;
    assert.deepEqual(calls, ['begin a', 'savepoint a', 'commit a', 'after']);
    assert.match(JSON.stringify(logs), /still running/);
  });
});

describe('a provider', () => {
  class Pooled extends Recorder {
    prelisten(app) {
      this.given = app;
      return this.note('prelisten');
    }
    end() {
      return this.note('end');
    }
  }

  it('starts at listen(), and ends last, in reverse order, whatever fails', async () => {
    const { app, a, b, calls } = await recorded({ a: Pooled, b: Pooled });
    assert.deepEqual([a.given, a.name, a.$log, app.databaseProviders()], [app, 'a', a.log, [a, b]]);
    b.failing.add('end');
    await app.close();
    assert.deepEqual(calls, ['prelisten a', 'prelisten b', 'end b', 'end a']);
    assert.equal(await reasonOf(() => app.db.scoped(ignore)), 'RAVEL_CLOSED');
  });

  it('starts once at first use, again after a failure, and is not ended if it never started', async () => {
    const made = recorders({ a: Pooled, b: Pooled });
    const app = await createApp({ setup: made.setup }).init();
    made.a.failing.add('prelisten');
    await assert.rejects(app.db.scoped('a', ignore), /prelisten failed/);
    made.a.failing.clear();
    await Promise.all([app.db.scoped('a', ignore), app.db.scoped('a', ignore)]);
    await app.close();
    const lifecycle = made.calls.filter((call) => /prelisten|end/.test(call));
    assert.deepEqual(lifecycle, ['prelisten a', 'prelisten a', 'end a']);
  });

  it('may run a transaction from its own prelisten', async () => {
    class Seeding extends Recorder {
      async prelisten(app) {
        await app.db.scoped(ignore);
      }
    }
    assert.deepEqual((await recorded({ a: Seeding })).calls, ['begin a', 'commit a']);
  });

  it('ends after transactions that nobody awaited', async () => {
    const { app, db, calls } = await recorded({ a: Pooled });
    const work = db.scoped(() => until(() => !app.listening).then(() => tick()));
    await Promise.all([app.close(), work]);
    assert.deepEqual(calls.slice(-2), ['commit a', 'end a']);
  });

  it('needs an app, a name of its own, and to come in time', async () => {
    const app = createApp();
    class Named extends Recorder {
      get name() {
        return 'a';
      }
    }
    new Named(app);
    assert.throws(() => new Recorder('a'), { reason: 'RAVEL_BAD_ARGUMENT' });
    assert.throws(() => new Recorder(app), { reason: 'RAVEL_BAD_ARGUMENT' });
    assert.throws(() => new Recorder(app, 'a'), { reason: 'RAVEL_DUPLICATE_NAME' });
    await app.init();
    assert.throws(() => new Recorder(app, 'b'), { reason: 'RAVEL_TOO_LATE' });
  });

  it('with only the classic methods refuses what it cannot do', async () => {
    const { db, calls } = await recorded({ a: Recorder, b: FullRecorder });
    for (const options of [SAVEPOINT, { isolation: 'read committed' }, { readOnly: true }]) {
      assert.equal(await reasonOf(() => db.scoped('a', options, ignore)), 'RAVEL_PROVIDER_UNSUPPORTED');
      const indirectly = () => db.scoped('b', () => db.scoped('b', options, () => db.scoped('a', ignore)));
      if (options === SAVEPOINT) assert.equal(await reasonOf(indirectly), 'RAVEL_PROVIDER_UNSUPPORTED');
      const added = () => db.scoped('b', options, () => db.scoped('a', ignore));
      if (options !== SAVEPOINT) assert.equal(await reasonOf(added), 'RAVEL_PROVIDER_UNSUPPORTED');
    }
    assert.ok(!calls.includes('begin a'));

    class Careful extends Module {
      @transaction({ isolation: 'serializable' }) run() {}
    }
    const { message } = await failureOf(() => recorded(undefined, { modules: { careful: Careful } }));
    assert.match(message, /Careful\.run needs the isolation level 'serializable'.*'a' \(Recorder\)/);
  });

  it('is probed if it can ping', async () => {
    class Down extends Recorder {
      ping() {
        return Promise.reject(new Error('refused'));
      }
    }
    const { app } = await recorded({ a: Recorder, b: Down });
    const [probe, ...rest] = internals(app).probes();
    assert.deepEqual([probe.name, rest], ['b', []]);
    await assert.rejects(probe.check(), /refused/);
  });
});
