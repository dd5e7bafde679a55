import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ConnectionQueue } from '../../../dist/providers/database/connection-queue';
import { describeDatabases } from '../../support/databases';
import { gate, until } from '../../support/wait';
import { numbers, poolOf } from '../../data/transactions/fixtures';

const ACQUIRE_TIMEOUT = 5000;

/**
 * Plays clients against a pool's queue, on a clock of its own. Each of `size` connections takes `cost` ms for a
 * transaction, and a client leaves after `patience` ms. It gives each client's fate.
 */
async function simulate({ size, cost, patience = Infinity, arrivals }) {
  let now = 0;
  const queue = new ConnectionQueue(size, Infinity, () => now);
  const agenda = new Map();
  const at = (time, action) => agenda.set(time, [...(agenda.get(time) ?? []), action]);
  let inUse = 0;
  const clients = arrivals.map((time) => {
    const client = { came: Math.round(time), fate: undefined };
    const control = {
      get isAbandoned() {
        return now - client.came > patience;
      },
    };
    const caller = { timeout: ACQUIRE_TIMEOUT, control };
    const finish = () => {
      client.fate = control.isAbandoned ? 'wasted' : 'answered';
      inUse--;
      queue.leave(true);
    };
    const run = () => (assert.ok(++inUse <= size), at(now + cost, finish));
    const refuse = () => Object.assign(client, { fate: 'refused', waited: now - client.came });
    at(client.came, () => Promise.resolve(queue.enter(caller)).then(run, refuse));
    at(client.came + ACQUIRE_TIMEOUT, () => queue.withdraw(caller));
    return client;
  });
  for (; agenda.size > 0; now++) {
    for (const action of agenda.get(now) ?? []) await Promise.race([action(), undefined]);
    agenda.delete(now);
  }
  assert.ok(queue.hasRoom && clients.every(({ fate }) => fate));
  return clients;
}

const steady = (perSecond, seconds, from = 0) =>
  Array.from({ length: Math.round(perSecond * seconds) }, (_, index) => from + (index * 1000) / perSecond);
const count = (clients, wanted) => clients.filter(({ fate }) => fate === wanted).length;

describe("a pool's queue", () => {
  it('answers 70% of its capacity within the patience of clients, at 2 to 10 times that capacity', async () => {
    const loads = fc.record({
      size: fc.integer({ min: 1, max: 4 }),
      cost: fc.integer({ min: 50, max: 250 }),
      times: fc.constantFrom(2, 5, 10),
      patience: fc.constantFrom(600, 1000, 2000, 4000, Infinity),
    });
    const property = fc.asyncProperty(loads, async ({ times, ...pool }) => {
      const capacity = (pool.size * 1000) / pool.cost;
      const clients = await simulate({ ...pool, arrivals: steady(capacity * times, 10) });
      assert.ok(
        count(clients, 'answered') >= 0.7 * capacity * 10,
        `${count(clients, 'answered')} of ${capacity * 10}`,
      );
    });
    await fc.assert(property, { seed: 15, numRuns: 30 });
  });

  it('refuses long before acquireTimeout, once it is overloaded', async () => {
    const clients = await simulate({ size: 2, cost: 100, arrivals: steady(200, 8) });
    const refused = clients.filter(({ came, fate }) => came > 2000 && fate === 'refused');
    assert.ok(refused.length > 1000 && refused.every(({ waited }) => waited <= 1200));
  });

  it('serves the whole of a burst that fits within acquireTimeout', async () => {
    const bursts = fc.record({
      size: fc.integer({ min: 1, max: 10 }),
      cost: fc.integer({ min: 50, max: 400 }),
      spread: fc.integer({ min: 1, max: 2500 }),
    });
    const property = fc.asyncProperty(bursts, async ({ spread, ...pool }) => {
      const total = pool.size * Math.floor(4000 / pool.cost);
      const arrivals = Array.from({ length: total }, (_, index) => (index * spread) / total);
      assert.equal(count(await simulate({ ...pool, arrivals }), 'answered'), total);
    });
    await fc.assert(property, { seed: 15, numRuns: 30 });
  });

  it('runs the work of clients that have left when there is no overload, and again after one', async () => {
    const burst = (from) => Array(20).fill(from);
    const arrivals = [...burst(0), ...steady(100, 5, 5000), ...burst(20_000)];
    const clients = await simulate({ size: 1, cost: 100, patience: 300, arrivals });
    assert.deepEqual([count(clients.slice(0, 20), 'refused'), count(clients.slice(-20), 'refused')], [0, 0]);
    assert.ok(count(clients, 'refused') > 400);
  });
});

describeDatabases('a pool with no free connection', (kind) => {
  it('refuses with Retry-After, and leaves the app ready', async () => {
    const options = { ...poolOf(kind, 1), acquireTimeout: 700 };
    const site = await numbers(kind, { options, params: { 'health path': '/health' } });
    const release = gate();
    let isHeld;
    const holding = site.db.scoped(() => ((isHeld = true), release));
    await until(() => isHeld);
    const [{ status, headers }, ready] = await Promise.all([site.post('/x?n=1'), site.get('/health/ready')]);
    release.open();
    await holding;
    assert.deepEqual([status, headers['retry-after'], ready.status], [503, '1', 200]);
  });
});
