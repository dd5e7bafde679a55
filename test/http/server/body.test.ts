import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { koaBody } from 'koa-body';
import bodyParser from 'koa-bodyparser';
import { before, body, koaconfig } from 'ravel';
import { serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { gate, until } from '../../support/wait';

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const echo = (ctx) => ({ body: ctx.request.body });
const readStream = async (ctx) => Buffer.concat(await ctx.req.toArray());
const sending = (type, payload, headers) => ({
  body: payload,
  headers: { 'content-type': type, ...headers },
});

/** Starts a chunked POST, and leaves it open. */
function openPost(port) {
  const request = http.request({
    host: '127.0.0.1',
    port,
    method: 'POST',
    path: '/x',
    headers: { 'content-type': JSON_TYPE },
  });
  request.on('error', () => {}).flushHeaders();
  return request;
}

describe('request bodies', () => {
  const json = '{"name":"Zoë €"}';
  for (const [name, options, expected = JSON.parse(json)] of [
    ['a byte-order mark', sending(JSON_TYPE, `\ufeff${json}`)],
    ['UTF-16', sending(JSON_TYPE, Buffer.from(`\ufeff${json}`, 'utf16le'))],
    ['UTF-16 with no mark', sending(JSON_TYPE, Buffer.from(json, 'utf16le').swap16())],
    [
      'a code page',
      sending(`${JSON_TYPE}; Charset="windows-1252"`, Buffer.from(json.replace('€', '\x80'), 'latin1')),
    ],
    ['a +json type', sending('application/vnd.api+json', json)],
    ['deflate', sending(JSON_TYPE, zlib.deflateSync(json), { 'content-encoding': 'deflate' })],
    ['brotli', sending(JSON_TYPE, zlib.brotliCompressSync(json), { 'content-encoding': 'br' })],
    ['chunks', sending(JSON_TYPE, json, { 'transfer-encoding': 'chunked', 'content-encoding': 'identity' })],
    ['a form', sending(FORM, 'name=Zo%C3%AB+%E2%82%AC')],
    ['a form in a code page', sending(`${FORM}; charset=iso-8859-15`, 'name=Zo%EB+%A4')],
    [
      'a nested form',
      sending(FORM, 'a[b]=1&c.d=2&valueOf=3&' + 'n=4&'.repeat(30)),
      { a: { b: '1' }, c: { d: '2' }, valueOf: '3', n: Array(30).fill('4') },
    ],
    ['text', sending('text/plain', 'Zoë'), 'Zoë'],
    ['CSV', sending('text/csv', 'a,b'), null],
    ['blank JSON', sending(JSON_TYPE, ' \n'), {}],
    ['nothing', {}, {}],
    [
      'brackets and the word __proto__ in text',
      sending(JSON_TYPE, `["\\"${'['.repeat(99)}__proto__"]`),
      [`"${'['.repeat(99)}__proto__`],
    ],
  ]) {
    it(`parses ${name}, for DELETE too`, async () =>
      assert.deepEqual(
        (await (await serveOne('DELETE', echo)).delete('/x', options)).json.body ?? null,
        expected,
      ));
  }

  const bomb = zlib.gzipSync(Buffer.alloc(200 * 1024 * 1024));
  for (const [name, options, status, message] of [
    ['broken JSON', sending(JSON_TYPE, '{"a":'), 400, /not valid JSON/],
    ['an escaped __proto__', sending(JSON_TYPE, '[{"\\u005f_proto__":1}]'), 400, /__proto__/],
    ['__proto__ in a form', sending(FORM, 'a[%5F_proto__][b]=1'), 400, /__proto__/],
    ['deep JSON', sending(JSON_TYPE, '['.repeat(400_000)), 400, /deeper than 64/],
    ['a deep form', sending(FORM, `a${'[b]'.repeat(20)}=1`), 400, /deeper than 8/],
    ['a form of many keys', sending(FORM, 'k=1&'.repeat(50_000)), 400, /1000 keys/],
    ['a broken escape', sending(FORM, 'a=%E0%A4%A'), 400, /escape/],
    ['an undeclared code page', sending(JSON_TYPE, Buffer.from('"ë"', 'latin1')), 400, /not valid utf-8/],
    ['an unknown charset', sending(`${JSON_TYPE}; charset=klingon`, '1'), 415, /charset/],
    ['an unknown encoding', sending(JSON_TYPE, '1', { 'content-encoding': 'rar' }), 415, /gzip/],
    ['broken gzip', sending(JSON_TYPE, 'plain', { 'content-encoding': 'gzip' }), 400, /not valid gzip/],
    ['too much', sending('text/plain', 'x'.repeat(2 ** 20 + 1)), 413, /1048576 bytes/],
    [
      'too much in chunks',
      sending('text/plain', 'x'.repeat(2 ** 21), { 'transfer-encoding': 'chunked' }),
      413,
      /limit/,
    ],
    ['a gzip bomb', sending(JSON_TYPE, bomb, { 'content-encoding': 'gzip' }), 413, /limit/],
  ]) {
    it(`refuses ${name} with ${status}, and serves on`, async () => {
      const site = await serveOne('POST', echo);
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      afterTest(() => agent.destroy());
      const response = await site.post('/x', { ...options, agent });
      assert.deepEqual([response.status, message.test(response.text)], [status, true], response.text);
      assert.deepEqual((await site.post('/x', { json: 1, agent })).json, { body: 1 });
    });
  }

  it('gives back any JSON, its text, and every byte of the stream', async () => {
    const site = await serveOne('POST', async (ctx) => [
      ctx.request.body,
      ctx.request.rawBody,
      String(await readStream(ctx)),
    ]);
    await fc.assert(
      fc.asyncProperty(
        fc.json({ stringUnit: 'grapheme' }),
        fc.constantFrom(0, 200_000),
        fc.boolean(),
        async (value, padding, isChunked) => {
          fc.pre(!value.includes('__proto__'));
          const text = value + ' '.repeat(padding);
          const response = await site.post(
            '/x',
            sending(JSON_TYPE, text, isChunked && { 'transfer-encoding': 'chunked' }),
          );
          assert.equal(response.text, JSON.stringify([JSON.parse(value), text, text]));
        },
      ),
      { seed: 5, numRuns: 40 },
    );
  });

  it('follows @body', async () => {
    const roomy = await serveOne('POST', echo, {
      decorators: [body({ limit: '1kb' })],
      params: { 'body limit': 5 },
    });
    const statuses = await Promise.all(
      [1024, 1025].map(
        async (size) => (await roomy.post('/x', sending('text/plain', 'x'.repeat(size)))).status,
      ),
    );
    const unread = await serveOne('POST', async (ctx) => `${ctx.request.body} ${await readStream(ctx)}`, {
      decorators: [body(false)],
    });
    assert.deepEqual(
      [...statuses, (await unread.post('/x', sending(JSON_TYPE, '{'))).text],
      [201, 413, 'undefined {'],
    );
  });

  it("keeps the options of a route's own koa-bodyparser", async () => {
    const site = await serveOne('POST', echo, { decorators: [before(bodyParser({ jsonLimit: 10 }))] });
    assert.deepEqual(
      [
        (await site.post('/x', { json: [1] })).json,
        (await site.post('/x', { json: ['x'.repeat(20)] })).status,
      ],
      [{ body: [1] }, 413],
    );
  });

  it('leaves a body that middleware has parsed', async () => {
    class Config {
      @koaconfig parse(koa) {
        koa.use(koaBody({ jsonLimit: '1mb' }));
      }
    }
    const site = await serveOne('POST', echo, { modules: { config: Config }, params: { 'body limit': 1 } });
    assert.deepEqual((await site.post('/x', { json: { n: 1 } })).json, { body: { n: 1 } });
  });

  for (const pieces of [[], ['[1,', '2]']]) {
    it(`waits for a slow body of ${pieces.length} pieces, and koa-body still ends`, async () => {
      const site = await serveOne('POST', echo, { decorators: [before(koaBody())] });
      const request = openPost(site.port);
      const [incoming] = await once(site.app.server, 'request');
      for (const piece of pieces) {
        const read = incoming.socket.bytesRead;
        request.write(piece);
        await until(() => incoming.socket.bytesRead > read);
      }
      const [response] = await once(request.end(), 'response');
      assert.equal(String(await response.toArray()), pieces.length > 0 ? '{"body":[1,2]}' : '{"body":{}}');
    });
  }

  it('gives up when the client hangs up', async () => {
    const failed = gate();
    class Config {
      @koaconfig watch(koa) {
        koa.use((ctx, next) => next().catch(failed.open));
      }
    }
    const site = await serveOne('POST', () => assert.fail(), { modules: { config: Config } });
    const request = openPost(site.port);
    await once(site.app.server, 'request');
    request.destroy();
    assert.match((await failed).message, /hung up/);
  });
});
