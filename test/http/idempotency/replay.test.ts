import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import {
  authorize,
  before,
  body,
  defineStep,
  idempotent,
  mapping,
  multipart,
  Routes,
  status,
  transaction,
} from 'ravel';
import { field, Model, ModelResource } from 'ravel/models';
import { parseKey } from '../../../dist/lib/http/idempotency/request-key';
import { captureLogs, createApp, serve } from '../../support/app';
import { describeDatabases, freshDatabase } from '../../support/databases';
import { accounts, routesOf } from '../../support/sign-in';
import { failureOf } from '../../support/wait';
import { isReplay, keyed, payments } from './support';

const MIB = 1024 * 1024;

function seen({ status, headers, bytes }) {
  const { date, 'idempotent-replayed': replayed, 'set-cookie': cookie, ...rest } = headers;
  return { status, headers: rest, bytes };
}

describeDatabases('a replay', (kind) => {
  it('is the first response, whatever its body, without its cookies', async () => {
    const answers = {
      json: (ctx) => (ctx.set('X-Price', ['5', '€'.length]), { id: 'é/1', text: "\0 ' \\ 👋\n" }),
      text: () => 'two\nlines',
      empty: () => '',
      bytes: () => Buffer.from([0, 10, 255, 39, 92]),
      largest: () => Buffer.alloc(MIB, 200),
      blob: () => new Blob(['png'], { type: 'image/png' }),
      emptyBlob: () => new Blob([]),
      typed: () => new Uint16Array([1, 500]),
      query: () => new URLSearchParams({ paid: 'é' }),
      form() {
        const form = new FormData();
        form.append('receipt', new File(['paid'], 'receipt.txt'));
        return form;
      },
      response: () => Response.json({ paid: true }, { status: 202, headers: { 'x-receipt': '7' } }),
      emptyResponse: () => new Response(null, { status: 204 }),
      redirectResponse: () => Response.redirect('http://shop.test/done', 303),
      fetched: () => fetch('data:text/csv,a;b'),
      date: () => new Date(0),
      zero: () => 0,
      nothing: () => {},
      accepted: (ctx) => void (ctx.status = 202),
      nulled: (ctx) => void Object.assign(ctx, { body: null, status: 200 }),
      redirect: (ctx) => ctx.redirect('/done'),
      declined: (ctx) => void Object.assign(ctx, { status: 402, body: { declined: true } }),
    };
    const { site, count } = await payments(kind, (ctx) => {
      ctx.cookies.set('secret', 'mine');
      return answers[ctx.params.id](ctx);
    });
    for (const name of Object.keys(answers)) {
      const first = await site.post(`/pay/${name}`, keyed(name));
      const again = await site.post(`/pay/${name}`, keyed(name));
      assert.deepEqual(seen(again), seen(first), name);
      assert.deepEqual(
        [name, first.status < 500, isReplay(first), isReplay(again), 'set-cookie' in first.headers],
        [name, true, false, true, true],
      );
      assert.equal(again.headers['set-cookie'], undefined);
    }
    assert.equal(await count(), Object.keys(answers).length);
  });

  it('is for the same key, quoted or not, and in the same case', async () => {
    const { site } = await payments(kind);
    const ids = [];
    for (const key of [
      'abc',
      '"abc"',
      '"abc";v=1',
      '"abc"; a;b=?0;c="x;\\"y";d=:YQ==:',
      'ABC',
      '"abc "',
      'é',
      "'; --",
      'x'.repeat(255),
      `"${'x'.repeat(255)}"`,
    ])
      ids.push((await site.post('/pay', keyed(key))).json.id);
    assert.deepEqual(ids, [1, 1, 1, 1, 2, 3, 4, 5, 6, 6]);
  });
});

describe('@idempotent', () => {
  it('reads back any key that is quoted', () => {
    const printable = fc.string({ unit: 'grapheme-ascii', minLength: 1, maxLength: 255 });
    const property = fc.property(printable, (key) => parseKey(JSON.stringify(key)) === key);
    fc.assert(property, { seed: 22 });
  });

  it('answers 400 to a malformed key, and to a missing one only if it is required', async () => {
    const { site, runs } = await payments('sqlite');
    for (const key of ['', '""', '"open', '"a", "b"', '"a";', '"a";v=1, "b"', '"a"b', 'x'.repeat(256)]) {
      const { status, text } = await site.post('/pay', keyed(key));
      assert.deepEqual([key, status, /1 to 255 characters/.test(text)], [key, 400, true]);
    }
    assert.deepEqual(
      [(await site.post('/pay')).status, (await site.post('/pay')).status, runs()],
      [201, 201, 2],
    );
    const strict = await payments('sqlite', undefined, { options: { required: true } });
    assert.deepEqual([(await strict.site.post('/pay')).status, strict.runs()], [400, 0]);
  });

  it('answers 422 to the same key with another path, query or body, and keeps the first response', async () => {
    const { site, runs } = await payments('sqlite');
    await site.post('/pay/1?a=1', keyed());
    for (const [path, options] of [['/pay/2?a=1'], ['/pay/1?a=2'], ['/pay/1'], ['/pay/1?a=1', { json: {} }]])
      assert.equal((await site.post(path, keyed('k', options))).status, 422);
    assert.deepEqual([isReplay(await site.post('/pay/1?a=1', keyed())), runs()], [true, 1]);
  });

  for (const [title, decorator, limit] of [
    ["'body limit'", body(false), 200],
    ["the route's limit", body({ limit: 200 }), 10],
  ]) {
    it(`hashes a body that the handler reads itself, up to ${title}`, async () => {
      const echo = async (ctx) => Buffer.concat(await ctx.req.toArray()).toString();
      const { site } = await payments('sqlite', echo, {
        decorators: [decorator],
        params: { 'body limit': limit },
      });
      const send = (key, text, type = 'application/octet-stream') =>
        site.post('/pay', keyed(key, { body: text, headers: { 'content-type': type } }));
      const form = (boundary, text) =>
        send(
          'form',
          `--${boundary}\r\n\r\n${text}\r\n--${boundary}--`,
          `multipart/form-data; boundary=${boundary}`,
        );
      assert.deepEqual([(await send('a', 'one')).text, isReplay(await send('a', 'one'))], ['one', true]);
      assert.deepEqual(
        [(await send('a', 'two')).status, (await send('b', 'x'.repeat(201))).status],
        [422, 413],
      );
      await form('first', 'hi');
      assert.deepEqual(
        [isReplay(await form('second', 'hi')), (await form('first', 'ho')).status],
        [true, 422],
      );
    });
  }

  it('lets a page of a trusted origin see that a response is a replay', async () => {
    const origin = 'https://app.example';
    const { site } = await payments('sqlite', undefined, { params: { 'trusted origins': [origin] } });
    await site.post('/pay', keyed('k', { headers: { origin } }));
    const { headers } = await site.post('/pay', keyed('k', { headers: { origin } }));
    assert.match(headers['access-control-expose-headers'], /Location.*Idempotent-Replayed/);
  });

  it("compares an upload by its fields and its files' names and bytes", async () => {
    const size = async (ctx) => ({ size: (await ctx.request.body.scan.arrayBuffer()).byteLength });
    const { site, runs } = await payments('sqlite', size, { decorators: [multipart()] });
    async function upload({ note = 'rent', name = 'a.png', byte = 1, isNoteLast = false }) {
      const form = new FormData();
      if (!isNoteLast) form.append('note', note);
      form.append('scan', new File([Buffer.alloc(2 * MIB, byte)], name));
      if (isNoteLast) form.append('note', note);
      // Each Response chooses its own boundary.
      const encoded = new Response(form);
      const headers = { 'content-type': encoded.headers.get('content-type') };
      return site.post('/pay', keyed('k', { headers, body: Buffer.from(await encoded.arrayBuffer()) }));
    }
    await upload({});
    const again = await upload({});
    assert.deepEqual([again.json, isReplay(again), runs()], [{ size: 2 * MIB }, true, 1]);
    assert.ok(isReplay(await upload({ isNoteLast: true })));
    for (const change of [{ note: 'tax' }, { name: 'b.png' }, { byte: 2 }])
      assert.equal((await upload(change)).status, 422);
  });

  it('replays the status of @status, and skips steps at the handler', async () => {
    let audits = 0;
    const audited = defineStep('audit', { at: 'handler' }, () => (_, next) => (audits++, next()));
    const { site } = await payments('sqlite', undefined, { decorators: [status(202), audited()] });
    const [first, again] = [await site.post('/pay', keyed()), await site.post('/pay', keyed())];
    assert.deepEqual([seen(again), first.status, audits], [seen(first), 202, 1]);
  });

  it("covers a ModelResource's writes, as an app-wide rule", async () => {
    class Notes extends Model('notes', { text: field.string() }) {}
    class NotesResource extends ModelResource(Notes) {
      constructor() {
        super('/notes');
      }
    }
    const db = await freshDatabase('sqlite');
    const site = await serve({
      modules: { notes: Notes },
      routes: [NotesResource],
      params: { 'sync models': true },
      setup: (app) => (db.register(app), app.decorateRoutes(idempotent)),
    });
    const twice = async (send) => [seen(await send()), seen(await send())];
    const created = await twice(() => site.post('/notes', keyed('k', { json: { text: 'hi' } })));
    assert.deepEqual([created[1], (await site.get('/notes')).json.length], [created[0], 1]);
    const deleted = await twice(() => site.delete('/notes/1', keyed()));
    assert.deepEqual([deleted[1], deleted[0].status < 300], [deleted[0], true]);
  });

  it('keeps keys apart by host, route, scope, user and Authorization header', async () => {
    let visits = 0;
    const identify = (ctx, next) => {
      ctx.state.tenant = ctx.get('x-tenant');
      if (ctx.get('x-user')) ctx.state.user = { name: ctx.get('x-user'), visits: visits++ };
      return next();
    };
    const { site } = await payments('sqlite', undefined, {
      options: { scope: async (ctx) => ctx.state.tenant.toLowerCase() },
      decorators: [before(identify)],
      modules: { accounts: accounts({ serializeUser: (user) => user.name }).Accounts },
    });
    const idFor = async (headers, path = '/pay') => (await site.post(path, keyed('k', { headers }))).json.id;
    const callers = [
      {},
      { host: 'other.test' },
      { 'x-tenant': 'a' },
      { authorization: 'Token 1' },
      { authorization: 'Token 2' },
      { 'x-user': 'ann' },
      { 'x-user': 'bob' },
    ];
    const ids = [];
    for (const headers of [...callers, ...callers]) ids.push(await idFor(headers));
    assert.equal(ids.join(), '1,2,3,4,5,6,7,1,2,3,4,5,6,7');
    assert.equal(await idFor({ 'x-user': 'ann', authorization: 'Token renewed' }), 6);
    assert.equal(await idFor({}, '/pay/1'), 8);
  });

  it('runs guards and @before around a replay', async () => {
    let [isAllowed, requests] = [true, 0];
    const wrap = async (ctx, next) => {
      ctx.set('X-Request', String(++requests));
      await next();
      ctx.body = { data: ctx.body };
    };
    const signIn = (ctx, next) => ((ctx.state.user = { id: 1 }), next());
    const { site } = await payments('sqlite', undefined, {
      decorators: [authorize(() => isAllowed), before(wrap)],
      modules: { accounts: accounts().Accounts },
      setup: (app) => app.on('post config koa', (koa) => void koa.use(signIn)),
    });
    await site.post('/pay', keyed());
    const { status, json, headers } = await site.post('/pay', keyed());
    assert.deepEqual([status, json, headers['x-request']], [201, { data: { id: 1 } }, '2']);
    isAllowed = false;
    assert.equal((await site.post('/pay', keyed())).status, 403);
  });

  const forgive = (ctx, next) => next().catch(() => void Object.assign(ctx, { status: 200, body: 'sorry' }));

  it('stores the key when @before catches an error and commits', async () => {
    const { site, count } = await payments('sqlite', (ctx) => ctx.throw(400), {
      decorators: [before(forgive)],
    });
    await site.post('/pay', keyed());
    const again = await site.post('/pay', keyed());
    assert.deepEqual([again.status, again.text, isReplay(again), await count()], [200, 'sorry', true, 1]);
  });

  for (const [title, answer, decorators] of [
    ['is a stream', () => Readable.from(['x']), []],
    [
      'is a stream',
      () => new Response('data: 1', { status: 201, headers: { 'content-type': 'text/event-stream' } }),
      [],
    ],
    ['is over 1 MiB', () => new Response(Buffer.alloc(MIB + 1), { status: 201 }), []],
    ['is over 1 MiB', () => new Blob([Buffer.alloc(MIB + 1)]), []],
    ['is over 1 MiB', () => 'é'.repeat(MIB / 2 + 1), []],
    ['is over 1 MiB', () => Buffer.alloc(MIB + 1), [before(forgive)]],
  ]) {
    it(`rolls back a response that ${title}${decorators.length ? ', even if @before catches that' : ''}`, async () => {
      const { site, count } = await payments('sqlite', answer, { decorators });
      const logs = captureLogs(site.app, 'error');
      assert.deepEqual([(await site.post('/pay', keyed())).status, await count()], [500, 0]);
      assert.match(JSON.stringify(logs), new RegExp(`can't store a response that ${title}`));
      assert.deepEqual([(await site.post('/pay')).status, await count()], [201, 1]);
    });
  }

  it("covers a class's writes, and gives its reads no transaction", async () => {
    let runs = 0;
    const answer = (ctx) => `${++runs} ${Object.keys(ctx.transaction ?? {})}`;
    @idempotent({ required: true })
    class Notes extends Routes {
      constructor() {
        super('/');
      }
      @mapping('GET', 'read') read(ctx) {
        return answer(ctx);
      }
      @mapping('ALL', 'any') any(ctx) {
        return answer(ctx);
      }
      @transaction('second') @mapping('DELETE', 'named') named(ctx) {
        return answer(ctx);
      }
    }
    const [first, second] = [await freshDatabase('sqlite'), await freshDatabase('sqlite')];
    const setup = (app) => (first.register(app, 'first'), second.register(app, 'second'));
    const site = await serve({ routes: [Notes], setup });
    const texts = [(await site.get('/read')).text, (await site.get('/any')).text];
    for (const [verb, path] of [
      ['PUT', '/any'],
      ['DELETE', '/named'],
    ]) {
      await site.send(verb, path, keyed());
      texts.push((await site.send(verb, path, keyed())).text);
    }
    assert.deepEqual(texts, ['1 ', '2 ', '3 first,second', '4 second']);
    assert.equal((await site.patch('/any', keyed())).status, 422);
    for (const db of [first, second])
      assert.equal((await db.query('select id from ravel_idempotency_v1')).length, 1);
    assert.deepEqual(site.app.describe().routes.at(-1).steps, ['body', 'transaction', 'idempotent']);
  });

  it('fails init() with no SQL provider, or in a readOnly transaction', async () => {
    const db = await freshDatabase('sqlite');
    for (const [decorators, setup, pattern] of [
      [[], undefined, /has no SQLiteProvider/],
      [[transaction({ readOnly: true })], (app) => db.register(app), /is readOnly/],
    ]) {
      const routes = [routesOf({ 'POST pay': [idempotent, ...decorators, () => {}] })];
      const { reason, message } = await failureOf(() => createApp({ routes, setup }).init());
      assert.equal(reason, 'RAVEL_IDEMPOTENT_NO_DATABASE');
      assert.match(message, pattern);
    }
  });

  it('refuses bad options', () => {
    for (const options of [{ expire: 0 }, { expire: '1' }, { required: 1 }, { scope: 'x' }, { ttl: 1 }])
      assert.throws(() => idempotent(options), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
  });

  it('is in the OpenAPI document', async () => {
    const { site } = await payments('sqlite', undefined, { options: { required: true } });
    const { parameters, responses } = site.app.openapi().paths['/pay'].post;
    const schema = { type: 'string', minLength: 1, maxLength: 255 };
    assert.deepEqual(parameters, [{ name: 'Idempotency-Key', in: 'header', required: true, schema }]);
    for (const status of [400, 409, 422, 503]) assert.ok(status in responses, String(status));
  });
});
