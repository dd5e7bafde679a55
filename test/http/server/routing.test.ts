import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decorate, koaconfig, mapping, Resource, Routes } from 'ravel';
import { RouteTree } from '../../../dist/lib/http/server/route-tree';
import { createApp, serve } from '../../support/app';

/** Routes that answer each "VERB path" with itself and its parameters. */
function echoing(routes, base = '/') {
  class Echo extends Routes {
    constructor() {
      super(base);
    }
  }
  routes.forEach((route, index) => {
    Echo.prototype[`route${index}`] = (ctx) => ({ route, ...ctx.params });
    const [, verb, path] = /(\w+) (.*)/.exec(route);
    decorate(Echo, [], { [`route${index}`]: [mapping(verb, path)] });
  });
  return Echo;
}

describe('routing', () => {
  for (const [path, matches] of Object.entries({
    'a/:id': {
      '/a/x%2Fy%2541': { id: 'x/y%41' },
      '/A/Troms%C3%B8/?q=1': { id: 'Tromsø' },
      '/a': null,
      '/a//': null,
      '/a/1/2': null,
    },
    'a{/:id}': { '/a': {}, '/a/1': { id: '1' } },
    'a/:id?': { '/a/': {}, '/a/1': { id: '1' } },
    'a/:id(\\d+)': { '/a/12': { id: '12' }, '/a/1x': null },
    'a/:kind((x|y)z|w)/:id': { '/a/yz/1': { kind: 'yz', id: '1' }, '/a/z/1': null },
    'a/:id(^[/(\\d]+$)?': { '/a/(1': { id: '(1' }, '/a': {} },
    'a/*rest': { '/a/b/C': { rest: 'b/C' }, '/a': null },
    'a/*rest/edit': { '/a/b/c/edit': { rest: 'b/c' }, '/a/edit': null },
    'a/:rest*': { '/a/b/c': { rest: 'b/c' }, '/a': {} },
    'a/:rest(\\d)+': { '/a/1/2': { rest: '1/2' }, '/a': null, '/a/1/x': null },
    'a/(.*)': { '/a/b/c': { 0: 'b/c' }, '/a/': { 0: '' }, '/ab': null },
    '*': { '/': { 0: '' }, '/b/c': { 0: 'b/c' } },
    'a*': { '/ab/c': { 0: 'b/c' }, '/b': null },
    ':from-:to': { '/OSL-BGO': { from: 'OSL', to: 'BGO' }, '/OSL': null },
    ':name.:ext?': { '/a.b.json': { name: 'a.b', ext: 'json' }, '/a': { name: 'a' } },
    'file{.:ext}': { '/file.txt': { ext: 'txt' }, '/file': {}, '/filextxt': null },
    ':"odd name"/a\\:b': { '/1/a:b': { 'odd name': '1' } },
    'café au lait': { '/CAF%C3%89%20au%20lait': {}, '/%63af%C3%A9%20au%20lait': null },
  })) {
    it(`matches ${path}`, async () => {
      const site = await serve({ routes: [echoing([`GET ${path}`])] });
      for (const [url, params] of Object.entries(matches)) {
        const { status, text } = await site.get(url);
        assert.deepEqual(
          status === 404 ? null : JSON.parse(text),
          params && { route: `GET ${path}`, ...params },
          url,
        );
      }
    });
  }

  it('joins paths with one slash', async () => {
    const routes = [
      echoing(['GET //x//'], 'a/'),
      echoing(['GET '], '//b'),
      echoing(['GET {/:id}'], '/c/'),
      echoing(['get /'], ''),
    ];
    const app = await createApp({ routes }).init();
    assert.deepEqual(
      app.describe().routes.map(({ path }) => path),
      ['/a/x', '/b', '/c{/:id}', '/'],
    );
  });

  it('prefers a literal, a pattern, a parameter and a wildcard, and backs out of a dead end', async () => {
    const routes = [
      'GET u/*rest',
      'GET u/:name',
      'GET u/:id(\\d+)',
      'GET u/7',
      'GET u/:name/posts',
      'POST u/me',
      'ALL u/:name/posts',
    ];
    const site = await serve({ routes: [echoing(routes)] });
    const taken = async (method, url) => routes.indexOf((await site.send(method, url)).json.route);
    const answers = [
      taken('GET', '/u/7'),
      taken('GET', '/u/8'),
      taken('GET', '/u/me'),
      taken('GET', '/u/7/posts'),
      taken('GET', '/u/7/x'),
      taken('PUT', '/u/7/posts'),
    ];
    assert.deepEqual(await Promise.all(answers), [3, 2, 1, 4, 0, 6]);
  });

  it('does not depend on the order of registration', () => {
    const segment = fc.constantFrom('a', 'b', ':p', ':n(\\d+)', ':w(\\w+)', ':x.:y', '*rest', ':o?', '(.*)');
    const route = fc.tuple(
      fc.constantFrom('GET', 'ALL'),
      fc.array(segment, { maxLength: 3 }).map((list) => `/${list.join('/')}`),
    );
    const url = fc
      .array(fc.constantFrom('/a', '/B', '/1', '/c.d', '/-'), { maxLength: 4 })
      .map((list) => list.join(''));
    const treeOf = (routes) => {
      const tree = new RouteTree();
      return routes.every((each) => !tree.add(...each, each)) && tree;
    };
    const orders = fc
      .array(route, { maxLength: 6 })
      .chain((all) => fc.tuple(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })));
    let found = 0;
    fc.assert(
      fc.property(orders, fc.array(url, { minLength: 10 }), (lists, urls) => {
        const [one, two] = lists.map(treeOf);
        assert.equal(!one, !two);
        for (const each of one ? urls : []) {
          const [first, second] = [one, two].map((tree, _, __, captures = []) => [
            tree.find('GET', each, captures),
            captures,
          ]);
          assert.deepEqual(first, second);
          if (first[0]) found++;
        }
      }),
      { seed: 4, numRuns: 400 },
    );
    assert.ok(found > 300, `only ${found} lookups matched`);
  });

  it('answers 501 for what a Resource lacks unless another route serves it, and 405 for other verbs', async () => {
    class Towns extends Resource {
      constructor() {
        super('/towns');
      }
      getAll() {
        return [];
      }
      @mapping('GET', 'near') @mapping('PUT', 'near') near() {
        return 'near';
      }
    }
    const site = await serve({ routes: [Towns, echoing(['DELETE :key'], '/towns')] });
    const answers = await Promise.all([
      site.post('/towns'),
      site.get('/towns/1'),
      site.put('/towns/near'),
      site.delete('/towns/1'),
      site.patch('/towns'),
      site.post('/towns/near'),
      site.get('/nowhere'),
    ]);
    assert.deepEqual(
      answers.map(({ status, headers }) => [status, headers.allow]),
      [
        [501, undefined],
        [501, undefined],
        [200, undefined],
        [200, undefined],
        [405, 'GET, HEAD'],
        [405, 'GET, HEAD, PUT, DELETE'],
        [404, undefined],
      ],
    );
  });

  for (const routes of [
    ['GET a/:id', 'GET A/:key/'],
    ['GET a{/:id}', 'GET a'],
    ['ALL :n(\\d+)', 'ALL :m(\\d+)'],
  ]) {
    it(`refuses ${routes.join(' beside ')}`, () =>
      assert.rejects(createApp({ routes: [echoing(routes)] }).init(), {
        reason: 'RAVEL_DUPLICATE_ROUTE',
        message: /Echo\.route0.*Echo\.route1/,
      }));
  }

  for (const path of ['a/:', 'a{b', 'a}b', ':id(\\d', ':id(+)', 'a?b=1', '{a}'.repeat(9)]) {
    it(`explains the path ${path}`, () =>
      assert.rejects(createApp({ routes: [echoing([`GET ${path}`])] }).init(), {
        reason: 'RAVEL_BAD_PATH',
        message: /Echo\.route0/,
      }));
  }

  it('refuses a broken escape, a very long path and too many query keys', async () => {
    const site = await serve({ routes: [echoing(['GET :id'])] });
    const urls = [
      '/%',
      '/%E0%A4',
      '/no/such/%zz',
      `/${'a'.repeat(5000)}`,
      `/a?${'k&'.repeat(5000)}`,
      'http://[bad/a',
      'http://site.test/a',
      '/a#b',
      '*',
      '/a?q=100%',
    ];
    assert.deepEqual(
      await Promise.all(urls.map(async (url) => (await site.get(url)).status)),
      [400, 400, 400, 414, 400, 400, 200, 200, 404, 200],
    );
  });

  it('routes the path that middleware rewrote, and lets later middleware take the rest', async () => {
    class Config {
      @koaconfig configure(koa) {
        this.koa = koa.use(async (ctx, next) => {
          if (ctx.path === '/old') ctx.path = '/new/1';
          await next();
          ctx.set('x-route', `${ctx._matchedRoute} ${ctx.request.params?.id}`);
        });
      }
    }
    const site = await serve({ modules: { config: Config }, routes: [echoing(['GET new/:id'])] });
    site.app.resolve(Config).koa.use((ctx) => (ctx.body = 'fallback'));
    assert.equal((await site.get('/old')).headers['x-route'], '/new/:id 1');
    assert.equal((await site.get('/other')).text, 'fallback');
  });
});
