import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { authconfig, before, cache, decorate, invalidates, Module, Resource, Routes } from 'ravel';
import { internalsOf } from '../../support/internals';
import { fingerprint } from '../../../dist/lib/http/cache/fingerprint';
import { MemoryStorage } from '../../../dist/lib/http/cache/memory-storage';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';
import { cachedApp, isHit, using } from './sites';

const counting = (_, run) => ({ run });

/** The run that answered each request, where one is headers, or a path and headers. */
async function runsFor(site, requests) {
  const runs = [];
  for (const request of requests) {
    const [path, headers] = Array.isArray(request) ? request : ['/x', request];
    runs.push((await site.get(path, { headers })).json.run);
  }
  return runs;
}

describe("the cache's key", () => {
  it('has the host, path, query and Authorization header', async () => {
    const { one } = await cachedApp(counting);
    const requests = [
      {},
      { host: 'b.test' },
      { 'x-forwarded-host': 'c.test' },
      ['/y'],
      ['/x?a'],
      { authorization: 'a' },
      { authorization: 'b' },
    ];
    assert.deepEqual(
      await runsFor(one, [...requests, ...requests]),
      [1, 2, 3, 4, 5, 6, 7, 1, 2, 3, 4, 5, 6, 7],
    );
  });

  it('has the URL that middleware rewrote it to', async () => {
    const setup = using((ctx, next) => ((ctx.path = `/${ctx.get('x-to')}`), next()));
    const { one } = await cachedApp(counting, { setup });
    assert.deepEqual(await runsFor(one, [{ 'x-to': 'a' }, { 'x-to': 'b' }, { 'x-to': 'a' }]), [1, 2, 1]);
  });

  it('has the headers that `vary` names, and tells caches downstream', async () => {
    const { one } = await cachedApp(counting, { options: { vary: ['X-A', 'x-b'] } });
    const requests = [{}, { 'x-a': '' }, { 'x-a': '1' }, { 'x-b': '1' }, { 'x-a': '1', 'x-other': '1' }];
    assert.deepEqual(await runsFor(one, requests), [1, 2, 3, 4, 3]);
    assert.equal((await one.get()).headers.vary, 'X-A, x-b');
  });

  it("has what `vary`'s function returns, which must be text", async () => {
    const { one } = await cachedApp(counting, { options: { vary: (ctx) => ctx.get('x-a') || {} } });
    assert.deepEqual(await runsFor(one, [{ 'x-a': '1' }, { 'x-a': '2' }, { 'x-a': '1' }]), [1, 2, 1]);
    assert.equal((await one.get()).status, 500);
  });

  it('leaves the caller out with `shared`', async () => {
    const onRead = [before((ctx, next) => ((ctx.state.user = { id: ctx.get('authorization') }), next()))];
    const { one } = await cachedApp(counting, { options: { shared: true }, onRead });
    assert.deepEqual(await runsFor(one, [{ authorization: 'a' }, { authorization: 'b' }]), [1, 1]);
  });

  it('has the signed-in user, as they are now', async () => {
    const roles = { 1: 'clerk', 2: 'clerk' };
    @authconfig
    class Users extends Module {
      serializeUser = ({ id }) => id;
      deserializeUser = (id) => ({ id, role: roles[id] });
    }
    const write = (ctx) => ctx.login({ id: ctx.query.id });
    const { one } = await cachedApp((ctx) => ctx.state.user ?? 'nobody', {
      modules: { users: Users },
      write,
    });
    const [ann, bob] = [one.browser(), one.browser()];
    await Promise.all([ann.post('/in?id=1'), bob.post('/in?id=2')]);
    await ann.get('/x');
    assert.deepEqual([isHit(await ann.get('/x')), (await bob.get('/x')).json.id], [true, '2']);
    assert.equal((await one.browser().get('/x')).text, 'nobody');
    roles[1] = 'admin';
    assert.equal((await ann.get('/x')).json.role, 'admin');
  });

  it("is not made for a user who can't be told from others, with one warning", async () => {
    const onRead = [before((ctx, next) => ((ctx.state.user = { id: () => 1 }), next()))];
    const { one } = await cachedApp(counting, { onRead });
    const logs = captureLogs(one.app, 'warn');
    assert.deepEqual(await runsFor(one, [{}, {}]), [1, 2]);
    assert.equal(logs.length, 1);
    assert.match(logs[0].message, /Api\.read.*holds a function/);
  });
});

describe("a user's fingerprint", () => {
  const names = new WeakMap();
  class Person {
    constructor(name) {
      names.set(this, name);
    }
    get name() {
      return names.get(this);
    }
    greet() {}
  }
  const cyclic = (id) => {
    const user = { id };
    return Object.assign(user, { team: { members: [user] } });
  };

  for (const [what, make] of Object.entries({
    'a Map': (n) => ({ roles: new Map([['shop', n]]) }),
    'a Set': (n) => new Set([n]),
    'a BigInt': (n) => ({ id: 2n ** 60n + BigInt(n) }),
    'a Date': (n) => ({ at: new Date(n) }),
    'a Buffer': (n) => ({ id: Buffer.of(n) }),
    'an ArrayBuffer': (n) => Uint8Array.of(n).buffer,
    'a URL': (n) => new URL(`https://shop.test/${n}`),
    'a type': (n) => ({ id: n === 1 ? 1 : '1' }),
    'a field that toJSON hides': (n) => ({ secret: n, toJSON: () => ({}) }),
    'what only toJSON shows': (n) => ({ toJSON: () => n }),
    'a hidden property': (n) => Object.defineProperty({}, 'id', { value: n }),
    'a property under a symbol': (n) => ({ [Symbol('id')]: n }),
    'an inherited property': (n) => Object.create({ id: n }),
    "a class's getter": (n) => new Person(n),
    'a cycle': cyclic,
  })) {
    it(`covers ${what}`, () => {
      assert.equal(fingerprint(make(1)), fingerprint(make(1)));
      assert.notEqual(fingerprint(make(1)), fingerprint(make(2)));
    });
  }

  it('refuses what it cannot see into', () => {
    class Private {
      #id = 1;
      kind = 'user';
      is(id) {
        return this.#id === id;
      }
    }
    class Closed {
      id() {}
    }
    const endless = () => ({
      get next() {
        return endless();
      },
    });
    const opaque = [
      new Private(),
      new Closed(),
      new WeakMap(),
      new Proxy({}, {}),
      Promise.resolve(),
      Symbol(),
      Object(1),
      endless(),
      Array(20_000).fill(0),
    ];
    for (const part of opaque)
      assert.throws(() => fingerprint({ part }), /private|methods|Proxy|symbol|over/);
  });

  it('differs for any two values that differ', () => {
    const text = fc.constantFrom('', 'a', '1', '"', ',', '{}', 'a":1');
    const value = fc.anything({
      key: text,
      values: [text, fc.constantFrom(1, 1n, 0, -0, null, undefined, NaN, true)],
      maxDepth: 2,
      maxKeys: 2,
      withMap: true,
      withSet: true,
    });
    const holds = (a, b) => fingerprint(a) !== fingerprint(b) || isDeepStrictEqual(a, b);
    fc.assert(fc.property(value, value, holds), { seed: 10, numRuns: 3000 });
  });
});

describe('@cache and @invalidates', () => {
  it("on a class, cover its reads and its writes, and a method's @cache replaces the class's", async () => {
    let runs = 0;
    @cache({ tags: 'notes' })
    @invalidates('notes')
    class Notes extends Resource {
      constructor() {
        super('/notes');
      }
      getAll = () => ({ run: ++runs });
      post = () => ({ run: ++runs });
      @cache get() {
        return { run: ++runs };
      }
    }
    const site = await serve({ routes: [Notes] });
    const reads = [['/notes'], ['/notes/1'], ['/notes']];
    assert.deepEqual(await runsFor(site, reads), [1, 2, 1]);
    assert.deepEqual([(await site.post('/notes')).json.run, (await site.post('/notes')).json.run], [3, 4]);
    assert.deepEqual(await runsFor(site, reads), [5, 2, 5]);
  });

  it('on a route for all verbs, cache only GET and HEAD', async () => {
    const site = await serveOne('ALL', (ctx) => ctx.method, { decorators: [cache] });
    await site.get('/x');
    assert.deepEqual([(await site.put('/x')).text, isHit(await site.get('/x'))], ['PUT', true]);
  });

  it('refuse bad arguments', async () => {
    for (const options of [
      60,
      { ttl: 1 },
      { expire: 0 },
      { expire: '1' },
      { maxLength: -1 },
      { tags: [1] },
      { vary: 'a b' },
      { shared: 1 },
    ]) {
      assert.throws(() => cache(options), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
    }
    for (const tags of [[], [''], [7], [class {}]])
      assert.throws(() => invalidates(...tags), /@invalidates takes/);
    const { cache: service } = internalsOf(await createApp().init()).responseCache;
    await assert.rejects(service.invalidate('a', undefined), /cache\.invalidate\(\) got undefined for a tag/);
  });

  it('are refused on a method that is no route', async () => {
    for (const decorator of [cache, invalidates('a')]) {
      class Api extends Routes {
        constructor() {
          super('/');
        }
        helper() {}
      }
      await assert.rejects(
        createApp({ routes: [decorate(Api, [], { helper: [decorator] })] }).init(),
        /Api\.helper/,
      );
    }
  });
});

describe('the in-process cache', () => {
  const store = async (storage, key, tags, body) =>
    (await storage.claim({ key, tags, lifetime: 60_000 })).save({ body, headers: [] });

  it('is bounded in bytes, and drops the least recently used', async () => {
    const [storage, body] = [new MemoryStorage(), Buffer.alloc(2 ** 20)];
    for (let n = 0; n < 100; n++) {
      await store(storage, `k${n}`, [], body);
      storage.find('k0');
    }
    const kept = Array.from({ length: 100 }, (_, n) => n).filter((n) => storage.find(`k${n}`));
    assert.deepEqual([kept.length, kept[0], kept.at(-1)], [63, 0, 99]);
  });

  it('serves nothing stale when it has had to forget old tags', async () => {
    const storage = new MemoryStorage();
    await store(storage, 'tagged', ['old'], 'stale');
    await store(storage, 'untagged', [], 'fresh');
    storage.invalidate(['old']);
    storage.invalidate(Array.from({ length: 60_000 }, (_, n) => `t${n}`));
    assert.deepEqual([storage.find('tagged'), storage.find('untagged').body], [undefined, 'fresh']);
    assert.equal(await store(storage, 'tagged', ['old'], 'new'), true);
  });
});
