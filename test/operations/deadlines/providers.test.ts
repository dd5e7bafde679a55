import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import fc from 'fast-check';
import { DatabaseProvider, timeout, transaction } from 'ravel';
import sinon from 'sinon';
import { captureLogs, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { internalsOf } from '../../support/internals';
import { failureOf, gate } from '../../support/wait';
import { conflict, fail, recorded, recorders } from '../../data/transactions/fixtures';
import { DISTANT, expire, ignore, never, subscribe } from './fixtures';

function fakeClock() {
  const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  afterTest(() => clock.restore());
  return clock;
}

describe("a deadline on a third party's provider", () => {
  it('rolls back, and refuses late calls in whichever style they are made', async () => {
    const { a, db } = await recorded();
    const query = sinon.spy();
    sinon.stub(a, 'getTransactionConnection').resolves({ query });
    const exit = sinon.spy(a, 'exitTransaction');
    let connection;
    await failureOf(() =>
      db.scoped('a', { timeout: 20 }, (ctx) => ((connection = ctx.transaction.a).query(1), never())),
    );
    assert.throws(() => connection.query(2), { reason: 'RAVEL_TRANSACTION_ENDED' });
    assert.equal(
      (await new Promise((resolve) => connection.query(3, resolve))).reason,
      'RAVEL_TRANSACTION_ENDED',
    );
    assert.deepEqual([query.args, exit.args], [[[1]], [[{ query }, false]]]);
  });

  it('does not wait for a rollback that hangs, nor hold up the other providers', async () => {
    const { a, db, calls } = await recorded();
    sinon.stub(a, 'exitTransaction').callsFake(never);
    assert.equal((await failureOf(() => db.scoped({ timeout: 200 }, never))).status, 503);
    assert.deepEqual(calls, ['begin a', 'begin b', 'rollback b']);
  });

  it('gives the control only to a provider that supports cancelling', async () => {
    const { a, b, db } = await recorded();
    const cancelled = sinon.spy();
    a.supports = { cancel: true };
    sinon
      .stub(a, 'getTransactionConnection')
      .callsFake(async (_options, control) => control.onCancel(cancelled));
    const begin = sinon.spy(b, 'getTransactionConnection');
    const error = await failureOf(() => db.scoped({ timeout: 200 }, never));
    assert.deepEqual([cancelled.args, begin.args], [[[error]], [[{}]]]);
  });
});

describe('a deadline at any point of a transaction', () => {
  it('gives each connection back once, and answers 503 only with nothing committed', async () => {
    let run;
    /** One event of the run. The deadline passes at the chosen one, between two turns of the event loop. */
    async function step() {
      const current = run;
      await tick();
      if (current.steps++ === current.at) expire(site.app, current.ctx);
      await tick();
    }
    class Stepping extends DatabaseProvider {
      async getTransactionConnection() {
        const { connections } = run;
        await step();
        const connection = {
          exits: [],
          lateWrites: 0,
          write: () => ((connection.lateWrites += connection.exits.length), step()),
        };
        connections.push(connection);
        return connection;
      }
      async exitTransaction(connection, shouldCommit) {
        connection.exits.push(shouldCommit);
        await step();
      }
    }
    const handler = async (ctx) => {
      const current = run;
      try {
        current.isWorking = true;
        site.app.db.afterCommit(() => ((current.followUps += 1), step()));
        internalsOf(site.app).transactions.beforeCommit(step);
        for (const name of current.writes) await ctx.transaction[name].write();
        await site.app.db.scoped('c', (inner) => inner.transaction.c.write());
        if (current.conflicts-- > 0) throw conflict();
        return current.fails ? fail() : 'done';
      } finally {
        current.isWorking = false;
      }
    };
    const site = await serveOne('POST', handler, {
      decorators: [timeout(DISTANT), transaction('a', 'b', { retries: 1 })],
      setup(app) {
        for (const name of 'abc') new Stepping(app, name);
        app.on('post config koa', (koa) => koa.use((ctx, next) => ((run.ctx = ctx), next())));
      },
    });

    const statuses = new Set();
    const plans = fc.record({
      at: fc.nat(20),
      writes: fc.array(fc.constantFrom('a', 'b'), { maxLength: 3 }),
      conflicts: fc.nat(1),
      fails: fc.boolean(),
    });
    const property = fc.asyncProperty(plans, async (plan) => {
      run = { ...plan, steps: 0, connections: [], followUps: 0 };
      const { status } = await site.post('/x');
      await internalsOf(site.app).transactions.drain();
      for (let seen = -1; seen !== run.steps;) {
        seen = run.steps;
        for (let turn = 0; turn < 6; turn++) await tick();
      }
      statuses.add(status);
      const commits = run.connections.filter(({ exits }) => exits[0]).length;
      for (const { exits, lateWrites } of run.connections)
        assert.deepEqual([exits.length, lateWrites], [1, 0]);
      assert.deepEqual(
        [commits, run.followUps, !!run.isWorking],
        status === 201 ? [3, 1, false] : [0, 0, false],
      );
    });
    await fc.assert(property, { seed: 15, numRuns: 250 });
    assert.deepEqual([...statuses].sort(), [201, 500, 503]);
  });
});

describe('a transaction with no timeout', () => {
  it('is logged once when it has been open for 30 s, with its route', async () => {
    const [started, release] = [gate(), gate()];
    const { setup } = recorders();
    const site = await serveOne('POST', () => (started.open(), release), {
      decorators: [transaction],
      setup,
    });
    const logs = captureLogs(site.app, 'warn');
    const clock = fakeClock();
    await site.app.db.scoped(ignore);
    clock.tick(10_000);
    const answers = [site.post('/x'), site.app.db.scoped({ timeout: DISTANT }, () => release)];
    await started;
    clock.tick(29_999);
    assert.equal(logs.length, 0);
    clock.tick(90_000);
    clock.restore();
    assert.equal(logs.length, 1);
    assert.match(JSON.stringify(logs), /POST \/x .* open for 30 s/);
    release.open();
    await Promise.all(answers);
  });
});

describe("a transaction's diagnostics", () => {
  it('report waits, rollbacks and retries, inside one span', async () => {
    const { app, db } = await recorded();
    const [waits, rollbacks, retries] = ['connection wait', 'rollback', 'retry'].map((name) =>
      subscribe(app, name),
    );
    const span = sinon.spy((_name, _attributes, work) => work());
    internalsOf(app).diagnostics.tracer = { span };
    let attempts = 0;
    await db.scoped('a', { retries: 1 }, () =>
      db.scoped('a', () => (attempts++ ? 'done' : Promise.reject(conflict()))),
    );
    assert.equal(waits.length, 2);
    assert.deepEqual(
      [waits[0].provider, rollbacks, retries],
      ['a', [{ providers: ['a'] }], [{ providers: ['a'] }]],
    );
    assert.deepEqual(
      span.args.map(([name]) => name),
      ['transaction'],
    );
  });
});
