import assert from 'node:assert/strict';
import fc from 'fast-check';
import { before, body, decorate, mapping, Resource, Routes, validate } from 'ravel';
import sinon from 'sinon';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { checkOf } from '../../../dist/lib/http/schemas/check';
import { createApp, serve, serveOne } from '../../support/app';
import { echoing, LIBRARIES, placesOf } from './support';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

for (const [library, { order, search, pair, key }] of Object.entries(LIBRARIES)) {
  describe(`@validate with ${library}`, () => {
    it('hands over parsed values', async () => {
      const site = await echoing('POST', { body: order, query: search, headers: key });
      const json = { email: 'a@example.com', lines: [{ qty: 2 }] };
      const input = (await site.post('/x?page=3', { json, headers: { 'X-Key': 'k' } })).json;
      assert.deepEqual([input.body, input.query, input.headers['x-key']], [json, { page: 3 }, 'k']);
    });

    it('answers 400 with the issues of every part, whatever is accepted', async () => {
      const site = await echoing('POST', { body: order, query: search, headers: key });
      const response = await site.post('/x?page=x', {
        json: { email: 'x', lines: [{ qty: 1 }, { qty: 0 }] },
      });
      assert.equal(response.status, 400);
      assert.match(response.headers['content-type'], /^application\/problem\+json/);
      assert.deepEqual(placesOf(response), ['body email', 'body lines.1.qty', 'headers x-key', 'query page']);
      assert.equal(response.json.detail, 'The request has 4 issues.');
      for (const issue of response.json.errors)
        assert.deepEqual(Object.keys(issue), ['in', 'path', 'message']);
    });

    it('takes a query key given once as a list', async () => {
      const site = await echoing('GET', { query: search });
      assert.deepEqual((await site.get('/x?tag=ab&page=1')).json.query, { tag: ['ab'], page: 1 });
      assert.deepEqual((await site.get('/x?tag=ab&tag=cd')).json.query, { tag: ['ab', 'cd'] });
      assert.deepEqual(placesOf(await site.get('/x?tag=a&page=x')), ['query page', 'query tag.0']);
      assert.deepEqual(placesOf(await site.get('/x?tag=ab&page=x')), ['query page']);
      assert.doesNotMatch((await site.get('/x?page=x')).json.errors[0].message, /array/i);
    });

    it('says that a list of one is too short, not that it is no list', async () => {
      const { json } = await (await echoing('GET', { query: pair })).get('/x?tag=a');
      assert.match(json.errors[0].message, /2/);
    });

    it('does the same for a form, and not for JSON', async () => {
      const site = await echoing('POST', { body: search });
      assert.deepEqual((await site.post('/x', { body: 'tag=ab', headers: FORM })).json.body, { tag: ['ab'] });
      assert.deepEqual(placesOf(await site.post('/x', { json: { tag: 'ab' } })), ['body tag']);
    });

    it('names the missing fields of a body that was not sent', async () => {
      const site = await echoing('POST', { body: order });
      assert.deepEqual(placesOf(await site.post('/x')), ['body email', 'body lines']);
    });

    it('lists at most 100 issues, and counts the rest', async () => {
      const site = await echoing('POST', { body: order });
      const lines = Array(250).fill({ qty: 0 });
      const { json } = await site.post('/x', { json: { email: 'a@example.com', lines } });
      assert.deepEqual(
        [json.errors.length, json.detail],
        [100, 'The request has 250 issues; the first 100 are listed.'],
      );
    });

    it('answers any query and body with 201 or 400', async () => {
      const site = await echoing('POST', { query: search, body: order });
      const name = fc.constantFrom(
        'tag',
        'page',
        '__proto__',
        'constructor',
        'toString',
        'hasOwnProperty',
        '',
      );
      const query = fc.array(fc.tuple(name, fc.string({ maxLength: 3 })), { maxLength: 5 });
      const good = { email: 'a@example.com', lines: [] };
      const json = fc.oneof(fc.constant(good), fc.jsonValue(), fc.dictionary(name, fc.jsonValue()));
      const property = fc.asyncProperty(query, json, async (pairs, json) => {
        const { status, text } = await site.post(`/x?${new URLSearchParams(pairs)}`, { json });
        assert.ok(status === 201 || status === 400, text);
      });
      await fc.assert(property, { seed: 6, numRuns: 150 });
    });

    it('makes no promise', () => {
      assert.deepEqual(checkOf(key)({ 'x-key': 'k' }).value, { 'x-key': 'k' });
    });
  });
}

describe('@validate', () => {
  it('parses path parameters, and leaves the raw ones alone', async () => {
    class Orders extends Resource {
      constructor() {
        super('/orders');
      }
      @validate({ params: z.object({ id: z.coerce.number() }) })
      get(ctx) {
        return [ctx.input, ctx.params];
      }
    }
    const site = await serve({ routes: [Orders] });
    assert.deepEqual((await site.get('/orders/7')).json, [{ params: { id: 7 } }, { id: '7' }]);
    const refused = await site.get('/orders/x');
    assert.deepEqual([placesOf(refused), refused.json.detail], [['params id'], 'The request has 1 issue.']);
  });

  it('awaits async schemas, lists included', async () => {
    const isFree = async (name) => name !== 'taken';
    const site = await echoing('POST', {
      query: v.objectAsync({ tag: v.arrayAsync(v.pipeAsync(v.string(), v.checkAsync(isFree))) }),
      body: z.object({ name: z.string().refine(isFree, 'It is taken.') }),
    });
    const accepted = await site.post('/x?tag=a', { json: { name: 'b' } });
    assert.deepEqual(accepted.json, { query: { tag: ['a'] }, body: { name: 'b' } });
    assert.deepEqual(placesOf(await site.post('/x?tag=taken', { json: { name: 'taken' } })), [
      'body name',
      'query tag.0',
    ]);
  });

  const HIDING_PLACES = {
    refine: (fn) => z.string().refine(fn),
    superRefine: (fn) => z.string().superRefine(fn),
    transform: (fn) => z.string().transform(fn),
    codec: (fn) => z.codec(z.string(), z.string(), { decode: fn, encode: String }),
    'a lazy union': (fn) => z.lazy(() => z.union([z.number(), z.string().refine(fn)]).default(1)),
    'zod/mini': (fn) => mini.string().check(mini.refine(fn)),
  };
  for (const [place, make] of Object.entries(HIDING_PLACES)) {
    it(`runs an async function in ${place} once, and survives its failure`, async () => {
      const lookUp = sinon.stub().rejects(new Error('The database is down.'));
      const site = await echoing('POST', { body: z.object({ name: make(lookUp) }) });
      const { status, text } = await site.post('/x', { json: { name: 'a' } });
      assert.deepEqual([status, text, lookUp.callCount], [500, 'Internal Server Error', 1]);
    });
  }

  it('takes a lone value for a record of lists, a named list and a list with a fallback', async () => {
    const record = await echoing('GET', { query: z.record(z.string(), z.array(z.string())) });
    assert.deepEqual((await record.get('/x?a=1&b=2')).json.query, { a: ['1'], b: ['2'] });
    const query = z.object({
      ids: z.array(z.coerce.number()).meta({ id: 'Ids' }).nullable(),
      tag: z.array(z.string()).catch([]),
      either: z.union([z.string(), z.array(z.string())]),
    });
    const site = await echoing('GET', { query });
    assert.deepEqual((await site.get('/x?ids=1&tag=a&either=b')).json.query, {
      ids: [1],
      tag: ['a'],
      either: 'b',
    });
  });

  it('finds a header whose name the schema writes in capitals', async () => {
    const site = await echoing('GET', { headers: z.object({ 'X-Api-Key': z.string() }) });
    assert.deepEqual((await site.get('/x', { headers: { 'x-api-key': 'k' } })).json.headers, {
      'X-Api-Key': 'k',
    });
    assert.deepEqual(placesOf(await site.get('/x')), ['headers X-Api-Key']);
  });

  it('lets an optional body be absent, and a default stand in', async () => {
    const note = z.object({ text: z.string() });
    assert.deepEqual((await (await echoing('POST', { body: note.optional() })).post('/x')).json, {});
    const site = await echoing('POST', { body: note.default({ text: 'none' }) });
    assert.deepEqual((await site.post('/x')).json, { body: { text: 'none' } });
    assert.deepEqual(placesOf(await site.post('/x', { json: {} })), ['body text']);
  });

  it('gives 400 for no body when the schema would throw at undefined', async () => {
    const unwrap = (value) => value.data;
    for (const schema of [
      z.preprocess(unwrap, z.string()),
      v.pipe(v.any(), v.transform(unwrap), v.string()),
    ]) {
      assert.equal((await (await echoing('POST', { body: schema })).post('/x')).status, 400);
    }
  });

  it('refuses a body that was not read, even for an optional schema', async () => {
    const site = await echoing('POST', { body: z.object({}).optional() });
    const { status, json } = await site.post('/x', { body: '<a/>', headers: { 'content-type': 'text/xml' } });
    assert.deepEqual([status, json.errors[0].path], [400, '']);
    assert.match(json.errors[0].message, /Content-Type: application\/json/);
  });

  it("checks what the route's own parser made, after @before", async () => {
    const parse = async (ctx, next) => {
      ctx.request.body = { text: (await ctx.req.toArray()).join('') };
      await next();
    };
    const site = await echoing(
      'POST',
      { body: z.object({ text: z.string() }) },
      { decorators: [body(false), before(parse)] },
    );
    assert.deepEqual((await site.post('/x', { body: 'raw' })).json, { body: { text: 'raw' } });
  });

  it('clips a message or a path that quotes a long input', async () => {
    const long = 'x'.repeat(5000);
    const site = await echoing('POST', { body: v.record(v.string(), v.number()) });
    const [{ path, message }] = (await site.post('/x', { json: { [long]: long } })).json.errors;
    assert.deepEqual([path.length, message.length], [500, 500]);
  });

  it('never runs the handler on bad input', async () => {
    const handler = sinon.spy();
    const site = await serveOne('POST', handler, { decorators: [validate({ body: LIBRARIES.Zod.order })] });
    assert.deepEqual([(await site.post('/x', { json: [] })).status, handler.called], [400, false]);
  });

  it("gives an override its parent's schemas, unless it has its own", async () => {
    class Base extends Routes {
      constructor(path) {
        super(path);
      }
      @mapping('GET')
      @validate({ query: z.object({ a: z.string() }) })
      find() {}
    }
    class Kept extends Base {
      constructor() {
        super('/kept');
      }
      find() {}
    }
    class Replaced extends Base {
      constructor() {
        super('/replaced');
      }
    }
    decorate(Replaced, [], { find: [validate({ query: z.object({ b: z.string() }) })] });
    const site = await serve({ routes: [Kept, Replaced] });
    assert.deepEqual(
      [placesOf(await site.get('/kept')), placesOf(await site.get('/replaced'))],
      [['query a'], ['query b']],
    );
  });

  it('refuses arguments that would leave a route unchecked', () => {
    const mistakes = [
      [z.object({}), /what a schema is for/],
      [undefined, /needs a schema/],
      [{ bdy: z.object({}) }, /no option 'bdy'/],
      [{ body: undefined }, /circular import/],
      [{ query: { page: z.string() } }, /'query'.*z\.object/],
    ];
    for (const [given, message] of mistakes) {
      assert.throws(() => validate(given), { reason: 'RAVEL_DECORATOR_ARGUMENT', message });
    }
  });

  it('fails init() for a body on a GET, and on a method that is no route', async () => {
    await assert.rejects(echoing('GET', { body: z.object({}) }), /One\.handle.*a GET has no body/);
    class Orders {
      @validate({ body: z.object({}) })
      place() {}
    }
    await assert.rejects(createApp({ modules: { orders: Orders } }).init(), {
      reason: 'RAVEL_DECORATOR_MISPLACED',
    });
  });
});
