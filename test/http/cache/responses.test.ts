import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { gunzipSync, gzipSync } from 'node:zlib';
import { before } from 'ravel';
import { until } from '../../support/wait';
import { describeStores, isHit, using } from './sites';

const bytes = randomBytes(70_000);
const pieces = () => Readable.from([bytes.subarray(0, 30_000), bytes.subarray(30_000)]);
const comparable = ({ headers }) => ({ ...headers, date: undefined, 'x-ravel-cache': undefined });

describeStores(
  'a cached response',
  (cachedApp) => {
    for (const [kind, [body, expected]] of Object.entries({
      text: [() => 'é😀', 'é😀'],
      'empty text': [() => '', ''],
      HTML: [() => '<p>', '<p>'],
      JSON: [() => ({ b: 1, 2: [null] }), '{"2":[null],"b":1}'],
      zero: [() => 0, '0'],
      'a Date': [() => new Date(0), '"1970-01-01T00:00:00.000Z"'],
      'a Buffer': [() => bytes, bytes],
      'a Uint8Array': [() => new Uint8Array(bytes).subarray(7), bytes.subarray(7)],
      'a DataView': [() => new DataView(new Uint8Array(bytes).buffer, 2, 5), bytes.subarray(2, 7)],
      'an ArrayBuffer': [() => new Uint8Array(bytes).buffer, bytes],
      URLSearchParams: [() => new URLSearchParams({ a: 'é' }), 'a=%C3%A9'],
      'a File': [() => new File([bytes], 'a.png', { type: 'image/png' }), bytes],
      'an async generator': [
        async function* () {
          yield* ['é', new Uint8Array([33])];
        },
        'é!',
      ],
      'a stream': [pieces, bytes],
      'a web stream': [() => Readable.toWeb(pieces()), bytes],
      'a Blob': [() => new Blob([bytes], { type: 'image/png' }), bytes],
      'a fetch Response': [() => new Response(bytes), bytes],
    })) {
      it(`comes back byte for byte, with the same headers: ${kind}`, async () => {
        const { one, two, runs } = await cachedApp((ctx) => void (ctx.body = body()));
        const [miss, hit] = [await one.get(), await two.get()];
        assert.deepEqual([isHit(miss), isHit(hit), runs()], [false, true, 1]);
        assert.ok(miss.bytes.equals(Buffer.from(expected)) && hit.bytes.equals(miss.bytes));
        assert.deepEqual(comparable(hit), comparable(miss));
        assert.match(hit.headers.etag, /^"[\w-]+"$/);
      });
    }

    it("has the handler's headers, and this request's from outer middleware", async () => {
      let requests = 0;
      const setup = using(async (ctx, next) => {
        ctx.set({
          'X-Before': ++requests,
          'X-Frame-Options': 'DENY',
          'X-Same': requests,
          Link: `<${requests}>`,
        });
        ctx.vary(`X-Outer-${requests}`);
        ctx.cookies.set('visit', requests, { signed: false });
        await next();
        ctx.append('X-After', String(requests));
      });
      const { one, two } = await cachedApp(
        (ctx) => {
          ctx.set({ 'X-Own': ['a', 'b'], 'X-Same': 1 });
          ctx.append('Link', '<own>');
          ctx.vary('X-Inner');
          ctx.remove('X-Frame-Options');
          return 'hi';
        },
        { setup },
      );
      await one.get();
      const hit = await two.get();
      const names = [
        'x-before',
        'x-after',
        'x-own',
        'x-same',
        'link',
        'vary',
        'x-frame-options',
        'x-ravel-cache',
      ];
      const expected = ['2', '2', 'a, b', '1', '<2>, <own>', 'X-Outer-2, X-Inner', undefined, 'true'];
      assert.deepEqual(
        names.map((name) => hit.headers[name]),
        expected,
      );
      assert.match(hit.headers['set-cookie'].join(), /^visit=2;[^,]*$/);
    });

    it('looks the same to middleware that changes the body, which never changes what is stored', async () => {
      const setup = using(async (ctx, next) => {
        await next();
        if (Buffer.isBuffer(ctx.body)) ctx.body[0]++;
        else ctx.body = { data: Object.assign(ctx.body, { seen: ctx.body.seen + 1 }) };
      });
      const { one } = await cachedApp((ctx) => (ctx.params.name === 'x' ? { seen: 0 } : Buffer.from('a')), {
        setup,
      });
      for (let n = 0; n < 3; n++) {
        assert.deepEqual(
          [(await one.get()).json, (await one.get('/bytes')).text],
          [{ data: { seen: 1 } }, 'b'],
        );
      }
      const { etag } = (await one.get()).headers;
      assert.equal((await one.get('/x', { headers: { 'if-none-match': etag } })).status, 304);
    });

    it('is compressed for those who accept that', async () => {
      const text = 'word '.repeat(1000);
      const { one, two } = await cachedApp(() => ({ text }));
      const headers = { 'accept-encoding': 'gzip' };
      const [miss, plain, packed] = [
        await one.get('/x', { headers }),
        await two.get(),
        await two.get('/x', { headers }),
      ];
      assert.deepEqual([isHit(plain), plain.json.text, isHit(packed)], [true, text, true]);
      assert.deepEqual(gunzipSync(packed.bytes), gunzipSync(miss.bytes));
      assert.equal(
        (await one.get('/x', { headers: { ...headers, 'if-none-match': packed.headers.etag } })).status,
        304,
      );
    });

    it('answers 304 on hits and misses', async () => {
      const { one, two } = await cachedApp(() => 'same');
      const { etag } = (await one.get()).headers;
      const statusOf = async (path, known, more) =>
        (await two.get(path, { headers: { 'if-none-match': known, ...more } })).status;
      assert.equal(await statusOf('/x', `"other", ${etag}`), 304);
      assert.equal(await statusOf('/x', etag, { 'cache-control': 'no-cache' }), 304);
      assert.deepEqual([await statusOf('/x', '*'), await statusOf('/x', '"other"')], [304, 200]);
      assert.equal(await statusOf('/miss', etag), 304);
      const after = await one.get('/miss');
      assert.deepEqual([isHit(after), after.text], [true, 'same']);
    });

    it("keeps the handler's own validators", async () => {
      const modified = new Date(0).toUTCString();
      const { one } = await cachedApp((ctx) => (ctx.set({ ETag: '"v1"', 'Last-Modified': modified }), 'hi'));
      await one.get();
      const { status, headers } = await one.get('/x', { headers: { 'if-modified-since': modified } });
      assert.deepEqual([status, headers.etag], [304, '"v1"']);
    });

    it('is shared by HEAD and GET, even if the handler skips the body for HEAD', async () => {
      const { one, two, runs } = await cachedApp((ctx) => (ctx.method === 'HEAD' ? '' : 'whole'));
      const [miss, got, hit] = [await one.head(), await two.get(), await one.head()];
      assert.deepEqual(
        [miss.text, got.text, hit.text, hit.headers['content-length']],
        ['', 'whole', '', '5'],
      );
      assert.equal(runs(), 1);
    });

    it('expires', async () => {
      const { one } = await cachedApp((_, run) => ({ run }), { options: { expire: 0.3 } });
      const { json } = await until(async () => {
        const response = await one.get();
        return isHit(response) && response;
      });
      await until(async () => (await one.get()).json.run > json.run);
    });

    it('is stored up to maxLength in bytes', async () => {
      const { one } = await cachedApp((ctx) => ctx.params.name, { options: { maxLength: 4 } });
      const hitsAgain = async (name) => (
        await one.get(encodeURI(`/${name}`)),
        isHit(await one.get(encodeURI(`/${name}`)))
      );
      assert.deepEqual([await hitsAgain('abcd'), await hitsAgain('abcé')], [true, false]);
    });

    for (const [why, act] of Object.entries({
      'is not a 200': (ctx) => (ctx.status = 203),
      'is an error': (ctx) => ctx.throw(409),
      'read the session': (ctx) => ctx.session.cart,
      'wrote the session': (ctx) => (ctx.session.cart = 1),
      'set a cookie': (ctx) => ctx.cookies.set('a', 'b'),
      'is private': (ctx) => ctx.set('Cache-Control', 'max-age=5, Private'),
      'is no-store': (ctx) => ctx.set('Cache-Control', 'no-store'),
      'varies on everything': (ctx) => ctx.vary('*'),
      'found its own user': (ctx) => (ctx.state.user = { id: 1 }),
      'was sent by hand': (ctx) => ((ctx.respond = false), ctx.res.writeHead(200).end('raw')),
    })) {
      it(`is not stored if it ${why}`, async () => {
        const { one, runs } = await cachedApp((ctx) => void ((ctx.body = 'hi'), act(ctx)));
        assert.deepEqual([isHit(await one.get()), isHit(await one.get()), runs()], [false, false, 2]);
      });
    }

    it('is stored if only a @before used the session, and that runs on hits', async () => {
      const count = before(
        (ctx, next) => (ctx.set('X-Visits', (ctx.session.n = (ctx.session.n ?? 0) + 1)), next()),
      );
      const { one } = await cachedApp(() => 'hi', { onRead: [count] });
      const browser = one.browser();
      await browser.get('/x');
      const hit = await browser.get('/x');
      assert.deepEqual([isHit(hit), hit.headers['x-visits']], [true, '2']);
    });

    it("is not served against the handler's own Vary or encoding", async () => {
      const { one } = await cachedApp((ctx) => {
        if (ctx.params.name === 'x') return (ctx.vary('Accept-Language'), `in ${ctx.get('accept-language')}`);
        if (!ctx.get('accept-encoding')) return 'plain';
        return (ctx.set('Content-Encoding', 'gzip'), gzipSync('plain'));
      });
      const say = (language) => one.get('/x', { headers: { 'accept-language': language } });
      await say('fr');
      assert.deepEqual([isHit(await say('fr')), (await say('de')).text], [true, 'in de']);
      await one.get('/packed', { headers: { 'accept-encoding': 'gzip' } });
      assert.equal((await one.get('/packed')).text, 'plain');
    });

    it('is sent whole, and not stored, as a stream that is too long', async () => {
      for (const maxLength of [10, 69_999]) {
        const { one, runs } = await cachedApp(pieces, { options: { maxLength } });
        for (const response of [await one.get(), await one.get()]) assert.ok(response.bytes.equals(bytes));
        assert.equal(runs(), 2);
      }
    });

    it('gives 500, and is not stored, as a stream that fails', async () => {
      const failing = () =>
        Readable.from(
          (async function* () {
            yield 'part';
            throw new Error('Disk failed.');
          })(),
        );
      const { one } = await cachedApp((_, run) => (run === 1 ? failing() : 'well'));
      assert.deepEqual([(await one.get()).status, (await one.get()).text], [500, 'well']);
    });

    it('is sent as it comes, as a stream with no end, which is closed with its client', async () => {
      for (const type of ['text/event-stream', 'text/plain']) {
        const source = new PassThrough();
        source.write('first');
        const { one } = await cachedApp((ctx) => void Object.assign(ctx, { type, body: source }));
        const [response] = await once(
          http.get({ host: '127.0.0.1', port: one.port, path: '/x' }),
          'response',
        );
        assert.equal(String(await once(response, 'data')), 'first');
        response.destroy();
        await until(() => source.destroyed);
      }
    });
  },
  ['in process', 'on Redis'],
);
