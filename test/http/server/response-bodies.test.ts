import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { PassThrough, Readable, Writable } from 'node:stream';
import zlib from 'node:zlib';
import etag from '@koa/etag';
import conditional from 'koa-conditional-get';
import { before, cache } from 'ravel';
import { serve, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { gate, until } from '../../support/wait';
import { handlerOf, TRANSPORTS } from './transports';

const GZIP = { headers: { 'accept-encoding': 'gzip' } };
const LONG = 'word '.repeat(500);
const abcd = () => new TextEncoder().encode('abcd');
const webStreamOf = (...chunks) =>
  new ReadableStream({
    pull: (stream) => (chunks.length > 0 ? stream.enqueue(chunks.shift()) : stream.close()),
  });
const get = async (handler, options = {}) => (await serveOne('GET', handler)).get('/x', options);

describe('binary and web bodies', () => {
  const BODIES = {
    'a Uint8Array': abcd,
    'part of a Uint8Array': () => new TextEncoder().encode('--abcd--').subarray(2, 6),
    'a Float32Array': () => new Float32Array(abcd().buffer),
    'a DataView': () => new DataView(new TextEncoder().encode('-abcd-').buffer, 1, 4),
    'an ArrayBuffer': () => abcd().buffer,
    'a SharedArrayBuffer': () => Buffer.from(new SharedArrayBuffer(4)).fill('abcd').buffer,
    'a Blob': () => new Blob(['abcd']),
    'a File': () => new File(['abcd'], 'a.bin'),
    'a web stream of mixed chunks': () => webStreamOf('a', new Uint8Array(), abcd().buffer.slice(1)),
    'a Node stream of mixed chunks': () => Readable.from(['a', new DataView(abcd().buffer, 1)]),
    'a Response': () => new Response(abcd()),
    'an async generator': async function* () {
      yield* ['ab', 'cd'];
    },
  };
  for (const [name, make] of Object.entries(BODIES)) {
    it(`sends ${name} as its bytes, from the cache too`, async () => {
      const cached = await serveOne('GET', make, { decorators: [cache({ expire: 60 })] });
      const responses = [await get(make), await cached.get('/x'), await cached.get('/x')];
      for (const { text, headers } of responses)
        assert.deepEqual([text, headers['content-type']], ['abcd', 'application/octet-stream']);
      assert.equal(responses[2].headers['x-ravel-cache'], 'true');
    });
  }

  it('sends FormData and URLSearchParams as forms', async () => {
    const form = new FormData();
    form.set('name', 'Zoë');
    form.set('file', new File(['abcd'], 'a.txt'));
    const read = async (body) => {
      const { bytes, headers } = await get(() => body);
      return new Response(bytes, { headers }).formData();
    };
    const multipart = await read(form);
    assert.deepEqual([multipart.get('name'), await multipart.get('file').text()], ['Zoë', 'abcd']);
    assert.deepEqual([...(await read(new URLSearchParams({ name: 'Zoë & co' })))], [['name', 'Zoë & co']]);
  });

  it("corrects a wrong length of text, and drops an earlier body's or an invalid one from a stream", async () => {
    for (const fields of [
      [{ body: 'abcd', length: 2 }],
      [{ body: abcd(), length: 9 }],
      [{ body: 'x' }, { body: webStreamOf('abcd') }],
      [{ body: Readable.from(['abcd']), length: NaN }],
    ])
      assert.equal((await get((ctx) => void Object.assign(ctx, ...fields))).text, 'abcd');
  });
});

describe('a body that cannot be sent', () => {
  const FAULTY = {
    'a stream of objects': () => Readable.from([{ id: 1 }]),
    'a stream of numbers': () => Readable.from([1]),
    'a web stream of objects': () => webStreamOf({ id: 1 }),
    'a web stream of null': () => webStreamOf(null),
    'a web stream that fails with no reason': () => new ReadableStream({ pull: (stream) => stream.error() }),
    'a locked web stream': () => {
      const stream = webStreamOf('a');
      stream.getReader();
      return stream;
    },
    'a Response that was read': async () => {
      const response = new Response('a');
      await response.text();
      return response;
    },
    'Response.error()': () => Response.error(),
    'a destroyed stream': () => new PassThrough().destroy(),
    'a stream that cannot be read': () => new Writable(),
    'a generator of objects': async function* () {
      yield {};
    },
  };
  for (const [name, make] of Object.entries(FAULTY)) {
    it(`${name} is a 500: plain, compressed or cached`, async () => {
      const handler = async (ctx) => void Object.assign(ctx, { type: 'json', body: await make() });
      const cached = await serveOne('GET', handler, { decorators: [cache({ expire: 60 })] });
      for (const { status } of [await get(handler), await get(handler, GZIP), await cached.get('/x')])
        assert.equal(status, 500);
    });
  }

  it('a stream longer than its Content-Length is a 500', async () => {
    const { status } = await get(
      (ctx) => void Object.assign(ctx, { body: Readable.from(['abcd']), length: 2 }),
    );
    assert.equal(status, 500);
  });

  const LATE = {
    'a bad chunk': (stream) => stream.write({}),
    'an error': (stream) => stream.destroy(new Error('late')),
    'an early close': (stream) => stream.destroy(),
    'an end before its Content-Length': (stream) => stream.end(),
  };
  for (const [transport, open] of Object.entries(TRANSPORTS)) {
    it(`${transport}: a stream that fails late breaks off its own response`, async () => {
      const { app } = await serveOne('GET', (ctx) => {
        if (!ctx.query.fault) return 'alive';
        const stream = new PassThrough({ objectMode: true });
        stream.write('first');
        Object.assign(ctx, { body: stream }, ctx.query.fault.includes('Length') && { length: 99 });
        void until(() => ctx.headerSent).then(() => LATE[ctx.query.fault](stream));
      });
      const send = await open(handlerOf(app));
      for (const fault of Object.keys(LATE)) {
        const outcome = await send('GET', `/x?${new URLSearchParams({ fault })}`).catch(() => 'broken');
        // serverless-express turns the failure into a 500 of its own.
        assert.ok(outcome === 'broken' || outcome.status === 500, fault);
      }
      assert.equal(String((await send('GET', '/x')).bytes), 'alive');
    });
  }
});

describe('a streamed body that is not sent', () => {
  const KINDS = {
    'Node stream': (onRelease) => new Readable({ read() {} }).on('close', onRelease),
    'web stream': (cancel) => new ReadableStream({ cancel }),
    Response: (cancel) => new Response(new ReadableStream({ cancel })),
  };
  const WAYS = {
    HEAD: (ctx, body) => body,
    304: (ctx, body) => void Object.assign(ctx, { body, status: 304 }),
    replaced: (ctx, body) => void Object.assign(ctx, { body }, { body: 'other' }),
    'replaced by a stream': (ctx, body) => void Object.assign(ctx, { body }, { body: webStreamOf('a') }),
    'thrown over': (ctx, body) => Object.assign(ctx, { body }).throw(409),
    'returned after a status': (ctx, body) => Object.assign(ctx, { status: 202 }) && body,
  };
  for (const [kind, make] of Object.entries(KINDS)) {
    it(`a ${kind} is released`, async () => {
      for (const [way, answer] of Object.entries(WAYS)) {
        const released = gate();
        const site = await serveOne('GET', (ctx) => answer(ctx, make(released.open)));
        await site.send(way === 'HEAD' ? 'HEAD' : 'GET', '/x');
        await released;
      }
    });

    for (const isEarly of [true, false]) {
      it(`a ${kind} is released when the client leaves ${isEarly ? 'before' : 'after'} it is set`, async () => {
        const [entered, released] = [gate(), gate()];
        const site = await serveOne('GET', async (ctx) => {
          entered.open();
          if (isEarly) await once(ctx.res, 'close');
          return make(released.open);
        });
        const request = http.get({ host: '127.0.0.1', port: site.port, path: '/x' }).on('error', () => {});
        await entered;
        request.destroy();
        await released;
      });
    }
  }

  it('a stream that the handler returns by accident, and is still using, is left alone', async () => {
    const [source, sink] = [new PassThrough(), new PassThrough()];
    await get((ctx) => Object.assign(ctx, { status: 202 }) && source.pipe(sink));
    source.end('kept');
    assert.equal(String(await sink.toArray()), 'kept');
  });
});

describe('a fetched Response', () => {
  async function proxied(headers, body, prepare = (_ctx) => {}) {
    const upstream = http.createServer((_, res) => res.writeHead(203, headers).end(body));
    afterTest(() => upstream.close().closeAllConnections());
    await once(upstream.listen(0, '127.0.0.1'), 'listening');
    return get((ctx) => {
      prepare(ctx);
      return fetch(`http://127.0.0.1:${upstream.address().port}`);
    });
  }

  const ENCODERS = {
    gzip: zlib.gzipSync,
    deflate: zlib.deflateSync,
    br: zlib.brotliCompressSync,
    'gzip, br': (text) => zlib.brotliCompressSync(zlib.gzipSync(text)),
  };
  for (const [encoding, encode] of Object.entries(ENCODERS)) {
    it(`loses the headers of the ${encoding} encoding that fetch has undone`, async () => {
      const bytes = encode(LONG);
      const sent = { 'content-encoding': encoding, 'content-length': bytes.length, etag: '"1"' };
      const { status, text, headers } = await proxied(sent, bytes);
      assert.deepEqual(
        [status, text, headers['content-encoding'], headers.etag],
        [203, LONG, undefined, 'W/"1"'],
      );
    });
  }

  it('keeps zstd only where fetch has not undone it', async () => {
    // The text "abcd" in one uncompressed zstd block.
    const frame = Buffer.from('28b52ffd200421000061626364', 'hex');
    const { headers, bytes } = await proxied({ 'content-encoding': 'zstd' }, frame);
    assert.deepEqual(bytes, headers['content-encoding'] ? frame : Buffer.from('abcd'));
  });

  it('keeps an encoding that fetch does not know, and that of a constructed Response', async () => {
    const { headers } = await proxied({ 'content-encoding': 'other', 'content-length': 4 }, 'abcd');
    assert.deepEqual([headers['content-encoding'], headers['content-length']], ['other', '4']);
    const own = await get(
      () => new Response(zlib.gzipSync('a'), { headers: { 'content-encoding': 'gzip' } }),
    );
    assert.deepEqual([own.headers['content-encoding'], String(zlib.gunzipSync(own.bytes))], ['gzip', 'a']);
  });

  it("adds each cookie and Vary to the app's own, and drops hop-by-hop headers", async () => {
    const sent = {
      'set-cookie': ['a=1; Expires=Wed, 01 Jan 2070 00:00:00 GMT', 'b=2'],
      vary: 'Cookie',
      connection: 'keep-alive, X-Hop',
      'x-hop': '1',
      'keep-alive': 'timeout=99',
      'alt-svc': 'h3=":443"',
      'x-request-id': 'theirs',
    };
    const { headers } = await proxied(sent, 'abcd', (ctx) =>
      ctx.set({ 'Set-Cookie': 'own=0', Vary: 'Origin', 'X-Request-Id': 'ours' }),
    );
    const { date, ...rest } = headers;
    assert.deepEqual(rest, {
      'set-cookie': ['own=0', ...sent['set-cookie']],
      vary: 'Origin, Cookie',
      'x-request-id': 'ours',
      'content-type': 'application/octet-stream',
      connection: 'close',
      'transfer-encoding': 'chunked',
    });
  });
});

describe('a 304', () => {
  const BODIES = { long: LONG, short: 'a', json: { LONG }, binary: Buffer.from(LONG) };
  const handler = (ctx) => BODIES[ctx.query.body];
  const urls = Object.keys(BODIES).map((body) => `/x?body=${body}`);

  async function compare(site, paths, encodings = ['gzip', 'br', 'identity', '']) {
    for (const path of paths) {
      for (const method of ['GET', 'HEAD']) {
        for (const encoding of encodings) {
          const headers = encoding ? { 'accept-encoding': encoding } : {};
          const full = (await site.send(method, path, { headers })).headers;
          const again = await site.send(method, path, {
            headers: { ...headers, 'if-none-match': full.etag },
          });
          const { etag: tag, vary, 'content-type': type, 'content-length': length } = again.headers;
          assert.deepEqual(
            [method, path, encoding, again.status, tag, vary, type, length],
            [method, path, encoding, 304, full.etag, full.vary, undefined, undefined],
          );
        }
      }
    }
  }

  it('has the Vary and ETag of the 200, for a cached route', async () =>
    compare(await serveOne('GET', handler, { decorators: [cache({ expire: 60 })] }), urls));

  it("has them under the app's own etag middleware", async () =>
    compare(await serveOne('GET', handler, { decorators: [before(conditional(), etag())] }), urls));

  it('has them for a static file', async () => {
    const root = folder({ 'public/long.css': LONG, 'public/short.css': 'a', 'public/long.png': LONG });
    const site = await serve({ root, params: { 'koa public directory': 'public' } });
    await compare(site, ['/long.css', '/short.css', '/long.png']);
  });

  it('has those of a compressed 200 when the handler made no body', async () => {
    const site = await serveOne('GET', (ctx) => {
      Object.assign(ctx, { status: 200, etag: 'v1' });
      Object.assign(ctx, ctx.fresh ? { status: 304 } : { body: LONG });
    });
    const { status, headers } = await site.get('/x', {
      headers: { ...GZIP.headers, 'if-none-match': 'W/"v1"' },
    });
    assert.deepEqual([status, headers.etag, headers.vary], [304, 'W/"v1"', 'Accept-Encoding']);
  });
});
