import assert from 'node:assert/strict';
import { cache, defineContext, defineStep, idempotent, Module } from 'ravel';
import { acrossTenants, currentTenant, tenant, withTenant } from 'ravel/tenancy';
import { serve, serveOne } from '../../support/app';
import { freshDatabase } from '../../support/databases';
import { needsRedis, startRedis } from '../../support/redis';
import { until } from '../../support/wait';
import { reach } from './support';

describe('withTenant and acrossTenants', () => {
  it('nest, and give the tenant as it was given', async () => {
    const seen = await withTenant(7, async () => {
      await Promise.resolve();
      const inside = acrossTenants(() => [currentTenant(), reach(), withTenant('7', reach)]);
      return [inside, withTenant(0, reach), withTenant('', reach), withTenant(null, reach), currentTenant()];
    });
    assert.deepEqual(seen, [[undefined, 'all', '7'], 0, 500, 500, 7]);
    assert.deepEqual([reach(), acrossTenants(() => withTenant(undefined, reach))], [500, 500]);
  });

  it("leave an app's own contexts alone, whatever their names", () => {
    const own = defineContext('tenant', { isolates: true });
    const both = () => [own.current, reach()];
    assert.deepEqual(own.run('mine', both), ['mine', 500]);
    assert.deepEqual(
      own.run('mine', () => withTenant(1, both)),
      ['mine', 1],
    );
    assert.deepEqual(
      withTenant(1, () => own.run(undefined, both)),
      [undefined, 1],
    );
    assert.deepEqual(
      acrossTenants(() => own.run('mine', () => own.run(undefined, both))),
      [undefined, 'all'],
    );
  });

  it('refuse what is no tenant, and work that is no function', () => {
    const values = [
      NaN,
      Infinity,
      2 ** 53,
      true,
      1n,
      {},
      [1],
      Promise.resolve(1),
      'x'.repeat(256),
      'a\0',
      '\ud800',
    ];
    for (const value of values)
      assert.throws(() => withTenant(value, assert.fail), {
        reason: 'RAVEL_BAD_ARGUMENT',
        message: /tenant's id/,
      });
    for (const call of [() => withTenant(1), () => acrossTenants(Promise.resolve())])
      assert.throws(call, { reason: 'RAVEL_BAD_ARGUMENT', message: /must be a function/ });
  });
});

describe("a tenant's events", () => {
  async function start(params = {}) {
    const { app } = await serve({ params, modules: { news: class extends Module {} } });
    return app.resolve('news');
  }

  function emitInEach({ events }) {
    withTenant(7, () => events.emit('news'));
    withTenant('7', () => events.emit('news'));
    withTenant(8, () => events.emit('news'));
    acrossTenants(() => events.emit('news'));
  }

  async function assertHeard(emitter, { events }) {
    const heard = { ofSeven: [], ofAll: [] };
    const listen = (list) => events.on('news', () => list.push(reach()), { broadcast: true });
    withTenant('7', () => listen(heard.ofSeven));
    acrossTenants(() => listen(heard.ofAll));
    emitInEach(emitter);
    await until(() => heard.ofAll.length === 4);
    assert.deepEqual(heard, { ofSeven: [7, '7'], ofAll: [7, '7', 8, 500] });
  }

  it('reach only its own listeners, and never hand on acrossTenants', async () => {
    const replica = await start();
    await assertHeard(replica, replica);
  });

  describe('on another replica', () => {
    needsRedis();
    it('do the same', async () => {
      const { params } = await startRedis();
      await assertHeard(await start(params), await start(params));
    });
  });
});

describe('a stored response', () => {
  const byHeader = tenant((ctx) => JSON.parse(ctx.get('x-tenant')));
  const staff = defineStep(
    'staff',
    { at: 'guarded' },
    () => (ctx, next) => (ctx.get('x-staff') ? acrossTenants(next) : next()),
  );
  const CALLERS = [
    { 'x-tenant': '7', 'x-staff': 'yes' },
    { 'x-tenant': 'null' },
    { 'x-tenant': '7' },
    { 'x-tenant': '"7"' },
    { 'x-tenant': '8' },
    { 'x-tenant': 'null', 'x-staff': 'yes' },
  ];

  for (const [verb, name, decorator] of [
    ['GET', '@cache', cache({ shared: true })],
    ['POST', '@idempotent', idempotent],
  ]) {
    it(`of ${name} is kept apart for each tenant, for none, and for acrossTenants`, async () => {
      const { register } = await freshDatabase('sqlite');
      let calls = 0;
      const site = await serveOne(verb, () => ({ call: ++calls }), {
        decorators: [byHeader, staff(), decorator],
        setup: register,
      });
      const answers = [];
      for (const caller of CALLERS) {
        const headers = { ...caller, 'idempotency-key': 'same' };
        answers.push((await site.send(verb, '/x', { headers })).json.call);
      }
      assert.deepEqual(answers, [1, 2, 3, 3, 4, 1]);
    });
  }
});
