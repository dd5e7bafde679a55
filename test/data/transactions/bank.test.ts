import assert from 'node:assert/strict';
import http from 'node:http';
import fc from 'fast-check';
import { Module, transaction } from 'ravel';
import { afterTest } from '../../support/cleanup';
import { describeDatabases, sql } from '../../support/databases';
import { fail, internals, numbers } from './fixtures';

const [TRANSFERS, ACCOUNTS, OPENING_BALANCE, SOCKETS] = [2000, 40, 200, 200];
const FAULTS = ['throw', 'caught throw', 'hang up', 'kill'];

const account = fc.integer({ min: 1, max: ACCOUNTS });
const transfer = fc.record({
  from: account,
  to: account,
  amount: fc.integer({ min: 1, max: 100 }),
  fault: fc.oneof(
    { arbitrary: fc.constant('none'), weight: 4 },
    { arbitrary: fc.constantFrom(...FAULTS), weight: 1 },
  ),
});

class Bank extends Module {
  /** Both rows in the order given, so that opposite transfers deadlock. */
  @transaction async move(id, amount) {
    await sql(this.db.current(), `update accounts set balance = balance + ${amount} where id = ${id}`);
    const [{ balance }] = await sql(this.db.current(), `select balance from accounts where id = ${id}`);
    if (balance < 0) throw new this.ApplicationError.IllegalValue('Too little money.');
  }
}

describeDatabases('a bank', (kind) => {
  it(`keeps its books through ${TRANSFERS} concurrent transfers with faults`, async function () {
    this.timeout(240_000);
    const site = await numbers(kind, {
      modules: { bank: Bank },
      decorators: [transaction({ retries: 20 })],
      options: { acquireTimeout: 200_000, ...(kind === 'sqlite' && { pragmas: { synchronous: 'off' } }) },
    });
    const { database, db } = site;
    const bank = site.app.resolve('bank');
    const accounts = Array.from({ length: ACCOUNTS }, (_, at) => at + 1);
    await database.query('create table accounts (id integer primary key, balance integer)');
    await database.query(
      `insert into accounts values ${accounts.map((id) => `(${id}, ${OPENING_BALANCE})`)}`,
    );

    const transfers = fc.sample(fc.noBias(transfer), { seed: 3, numRuns: TRANSFERS });
    const aborts = transfers.map(() => new AbortController());
    const followed = [];
    const suicide = {
      mysql: 'kill connection_id()',
      postgres: 'select pg_terminate_backend(pg_backend_pid())',
    }[kind];
    site.handle = async (ctx) => {
      const n = Number(ctx.query.n);
      const { from, to, amount, fault } = transfers[n];
      await site.add(n);
      db.afterCommit(() => followed.push(n));
      await bank.move(from, -amount);
      if (fault === 'throw') fail();
      if (fault === 'caught throw') await db.scoped(() => fail()).catch(() => {});
      if (fault === 'hang up') aborts[n].abort();
      // SQLite has no connection to kill, so there the database ends the transaction by itself.
      if (fault === 'kill')
        await sql(db.current(), suicide ?? `insert or rollback into numbers values (${n})`).catch(() => {});
      await bank.move(to, amount);
    };

    const agent = new http.Agent({ keepAlive: true, maxSockets: SOCKETS });
    afterTest(() => agent.destroy());
    const outcomes = await Promise.all(
      aborts.map(({ signal }, n) =>
        site.post(`/x?n=${n}`, { agent, signal }).then(
          ({ status }) => status,
          (error) => (signal.aborted ? 'hung up' : Promise.reject(error)),
        ),
      ),
    );
    // Those whose clients hung up may still be running.
    await internals(site.app).drain();

    const stored = await site.stored();
    assert.deepEqual(new Set(outcomes), new Set([204, 400, 500, 'hung up']));
    assert.ok(stored.length > TRANSFERS / 3, `only ${stored.length} succeeded`);
    assert.deepEqual(
      stored.filter((n) => outcomes[n] !== 'hung up'),
      outcomes.flatMap((status, n) => (status === 204 ? [n] : [])),
    );
    assert.deepEqual(
      followed.toSorted((a, b) => a - b),
      stored,
    );
    assert.ok(outcomes.every((status, n) => status !== 500 || transfers[n].fault !== 'none'));
    assert.ok(stored.every((n) => ['none', 'hang up'].includes(transfers[n].fault)));

    const expected = accounts.map(() => OPENING_BALANCE);
    for (const { from, to, amount } of stored.map((n) => transfers[n])) {
      expected[from - 1] -= amount;
      expected[to - 1] += amount;
    }
    const balances = (await database.query('select balance from accounts order by id')).map(
      (row) => row.balance,
    );
    assert.deepEqual(balances, expected);
    assert.equal(
      balances.reduce((sum, balance) => sum + balance),
      ACCOUNTS * OPENING_BALANCE,
    );
    await site.assertRecovered();
  });
});
