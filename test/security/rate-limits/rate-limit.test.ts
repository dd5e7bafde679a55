import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Module, Routes, mapping, rateLimit } from 'ravel';
import sinon from 'sinon';
import { MemoryCounter } from '../../../dist/lib/security/rate-limits/memory-counter';
import { createApp, serve, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { until } from '../../support/wait';

const limited = (options, params = {}) =>
  serveOne('ALL', () => 'ok', { decorators: [rateLimit(options)], params });

async function statuses(site, requests) {
  const found = [];
  for (const [path, headers] of requests.map((each) => [each].flat()))
    found.push((await site.get(path, { headers })).status);
  return found;
}

describe('@rateLimit', () => {
  it('answers 429 with Retry-After past the limit, before the body is read', async () => {
    const site = await limited({ limit: 2, per: 600 });
    assert.deepEqual(await statuses(site, ['/x', '/x']), [200, 200]);
    const { status, headers, json } = await site.post('/x', {
      body: '{ broken',
      headers: { 'content-type': 'application/json', accept: 'application/json' },
    });
    assert.deepEqual([status, json.title], [429, 'Too Many Requests']);
    assert.ok(headers['retry-after'] > 570 && headers['retry-after'] <= 600);
  });

  it('lets the caller in again when the window ends', async () => {
    const site = await limited({ limit: 1, per: 0.3 });
    const refused = await until(() => site.get('/x').then((each) => each.status === 429 && each));
    assert.equal(refused.headers['retry-after'], '1');
    await until(async () => (await site.get('/x')).status === 200);
  });

  it('counts by the address that the trusted proxy saw', async () => {
    const from = (addresses) => ['/x', { 'x-forwarded-for': addresses }];
    const requests = [
      from('198.51.100.1, 203.0.113.9'),
      from('198.51.100.2, 203.0.113.9'),
      from('203.0.113.10'),
    ];
    assert.deepEqual(await statuses(await limited({ limit: 1, per: 600 }), requests), [200, 429, 200]);
    const direct = await limited({ limit: 1, per: 600 }, { 'trust proxy': 0 });
    assert.deepEqual(await statuses(direct, requests), [200, 429, 429]);
  });

  it('counts by key, and by address for a request that has none', async () => {
    const site = await limited({ limit: 1, per: 600, key: async (ctx) => ctx.query.k });
    const paths = ['/x?k=a', '/x?k=b', '/x?k=a&k=b', '/x?k=127.0.0.1', '/x'];
    assert.deepEqual(await statuses(site, paths), [200, 200, 200, 200, 200]);
    assert.deepEqual(await statuses(site, paths), [429, 429, 429, 429, 429]);
  });

  it("gives each handler one allowance, and lets a method's replace its class's", async () => {
    @rateLimit({ limit: 1, per: 600 })
    class Pages extends Routes {
      constructor() {
        super('/');
      }
      @mapping('GET', 'a') @mapping('GET', 'alias') a() {
        return 'a';
      }
      @mapping('GET', 'b/:id') b() {
        return 'b';
      }
      @rateLimit({ limit: 2, per: 600 }) @mapping('GET', 'c') c() {
        return 'c';
      }
    }
    const site = await serve({ routes: [Pages] });
    const found = await statuses(site, ['/a', '/alias', '/b/1', '/B/2/', '/c', '/c', '/c']);
    assert.deepEqual(found, [200, 429, 200, 429, 200, 200, 429]);
    assert.equal((await (await serve({ routes: [Pages] })).get('/a')).status, 200);
  });

  it('refuses bad options, and a place that is no route', async () => {
    const good = { limit: 1, per: 1 };
    const changes = [
      { limit: 0 },
      { limit: 1.5 },
      { limit: '1' },
      { per: 0 },
      { per: NaN },
      { per: 1e9 },
      { key: 'ip' },
      { max: 1 },
    ];
    for (const options of [undefined, 5, class {}, ...changes.map((change) => ({ ...good, ...change }))])
      assert.throws(() => rateLimit(options), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
    class Misplaced extends Module {
      @rateLimit(good) work() {}
    }
    await assert.rejects(
      createApp({ modules: { misplaced: Misplaced } }).init(),
      /@rateLimit on Misplaced.work/,
    );
  });
});

describe('the in-process counter', () => {
  it('agrees with a model that never forgets', () => {
    const clock = sinon.useFakeTimers({ toFake: ['performance'] });
    afterTest(() => clock.restore());
    const step = fc.tuple(fc.constantFrom('a', 'b', 'c'), fc.nat(900), fc.nat(9));
    const property = fc.property(fc.array(step, { size: 'medium' }), (steps) => {
      const [counter, model] = [new MemoryCounter(1500), {}];
      for (const [key, wait, dice] of steps) {
        clock.tick(wait);
        const now = performance.now();
        if (dice === 0) {
          counter.subtract(key);
          if (model[key]) model[key].used--;
        }
        if (!(model[key]?.end > now && model[key].used > 0)) model[key] = { used: 0, end: now + 1500 };
        assert.deepEqual(counter.add(key), { used: ++model[key].used, msLeft: model[key].end - now });
      }
    });
    fc.assert(property, { seed: 12 });
  });

  it('forgets the oldest keys past 100,000', () => {
    const counter = new MemoryCounter(600_000);
    for (let key = 0; key <= 100_000; key++) counter.add(String(key));
    assert.deepEqual([counter.add('0').used, counter.add('5000').used], [1, 2]);
  });
});
