import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import os from 'node:os';
import fc from 'fast-check';
import { body, multipart, timeout, transaction, validate } from 'ravel';
import sinon from 'sinon';
import { z } from 'zod';
import { TRANSPORTS } from '../server/transports';
import { documentWith } from '../openapi/support';
import { serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { internalsOf } from '../../support/internals';
import { gate, until } from '../../support/wait';
import { conflict, recorders } from '../../data/transactions/fixtures';

const HEADERS = { 'content-type': 'multipart/form-data; boundary=B' };
const part = (disposition, content = '') =>
  `--B\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${content}\r\n`;
const file = (size, name = 'f') => part(`name="${name}"; filename="a.txt"`, 'x'.repeat(size));
const form = (...parts) => ({ headers: HEADERS, body: `${parts.join('')}--B--\r\n` });

/** The entries as Node's own fetch would send them. */
async function encoded(entries) {
  const data = new FormData();
  for (const [name, value] of entries) data.append(name, value);
  const response = new Response(data);
  return { headers: Object.fromEntries(response.headers), body: Buffer.from(await response.arrayBuffer()) };
}

async function shown(value) {
  if (value instanceof File)
    return {
      name: value.name,
      type: value.type,
      bytes: Buffer.from(await value.arrayBuffer()).toString('hex'),
    };
  if (Array.isArray(value)) return Promise.all(value.map(shown));
  if (typeof value !== 'object') return value;
  return Object.fromEntries(
    await Promise.all(Object.entries(value).map(async ([key, each]) => [key, await shown(each)])),
  );
}

/** A site that takes uploads at PUT /x, into a temporary folder that `stored()` lists. */
async function uploading(
  options = undefined,
  handler = (ctx) => shown(ctx.request.body),
  { decorators = [], ...parts } = {},
) {
  const site = await serveOne('PUT', handler, { ...parts, decorators: [multipart(options), ...decorators] });
  const temporary = folder();
  const stub = sinon.stub(os, 'tmpdir').returns(temporary);
  afterTest(() => stub.restore());
  const stored = () => fs.readdirSync(temporary);
  const isClean = () => until(() => stored().length === 0 && internalsOf(site.app).http.running === 0);
  const begin = () =>
    http
      .request({
        host: '127.0.0.1',
        port: site.port,
        method: 'PUT',
        path: '/x',
        headers: HEADERS,
        agent: false,
      })
      .on('error', () => {});
  return { ...site, stored, isClean, begin };
}

describe('@multipart', () => {
  it('gives back any form that fetch sends', async () => {
    const site = await uploading();
    const word = fc.stringMatching(/^[a-zé注 ]{0,6}[a-z]$/);
    const files = fc
      .tuple(fc.uint8Array({ maxLength: 300 }), word)
      .map(([bytes, name]) => new File([bytes, '\r\n--'], name, { type: 'image/png' }));
    const texts = fc.string({ unit: 'grapheme' });
    const entries = fc.array(fc.tuple(fc.constantFrom('a', 'naïve', 'constructor'), fc.oneof(files, texts)), {
      maxLength: 8,
    });
    const property = fc.asyncProperty(entries, async (sent) => {
      const expected = [...new Set(sent.map(([name]) => name))].map((name) => {
        const values = sent.filter(([each]) => each === name).map(([, value]) => value);
        return [name, values.length > 1 ? values : values[0]];
      });
      assert.deepEqual(
        (await site.put('/x', await encoded(sent))).json,
        await shown(Object.fromEntries(expected)),
      );
    });
    await fc.assert(property, { seed: 14, numRuns: 60 });
    await site.isClean();
  });

  for (const [transport, open] of Object.entries(TRANSPORTS)) {
    it(`reads and refuses uploads over ${transport}`, async () => {
      const site = await uploading({ fileSize: 300_000 });
      const send = await open(site.app.callback());
      const photo = new File([randomBytes(300_000)], 'a', { type: 'image/png' });
      assert.deepEqual(
        JSON.parse((await send('PUT', '/x', await encoded([['photo', photo]]))).bytes),
        await shown({ photo }),
      );
      assert.equal((await send('PUT', '/x', form(file(900_000)))).status, 413);
      await site.isClean();
    });
  }

  it("keeps a name's Unicode, and drops its folders", async () => {
    const site = await uploading(undefined, (ctx) => ctx.request.body.f.name);
    const NAMES = {
      'filename="../../résumé 注.png"': 'résumé 注.png',
      'filename="C:\\Users\\ann\\a.txt"': 'a.txt',
      "filename*=UTF-8''%2Fetc%2F%E2%82%AC%00.txt": '€.txt',
      'filename="a %22b%22.txt"': 'a "b".txt',
      'filename=".."': 'file',
    };
    for (const [given, name] of Object.entries(NAMES))
      assert.equal((await site.put('/x', form(part(`name="f"; ${given}`, 'x')))).text, name);
  });

  it('leaves out an empty file input, and keeps an empty file', async () => {
    const site = await uploading({ files: 1 });
    const { json } = await site.put(
      '/x',
      form(part('name="none"; filename=""'), part('name="nor"; filename=""'), file(0)),
    );
    assert.deepEqual(json, { f: { name: 'a.txt', type: 'text/plain', bytes: '' } });
  });

  it('takes a form that is exactly at its limits', async () => {
    const site = await uploading({ fileSize: 10, files: 2, total: 21 });
    assert.equal((await site.put('/x', form(file(10), file(10), part('name="a"', '1')))).status, 200);
  });

  const REFUSALS = {
    'a file over its limit': [form(file(10), file(101)), 413, /limit of 100 bytes/],
    'a body far over the limit': [form(file(5_000_000)), 413, /total limit/],
    'too many files': [form(...Array(1000).fill(file(1))), 413, /too many files/],
    'a form over its total': [form(file(100), file(100), part('name="a"', '1')), 413, /total limit of 200/],
    'a thousand parts': [form(file(1), ...Array(999).fill(part('name="a"'))), 413, /over 999 parts/],
    'text over the body limit': [form(part('name="a"', 'x'.repeat(51))), 413, /text fields/],
    'an endless preamble': [
      { headers: { ...HEADERS, 'transfer-encoding': 'chunked' }, body: 'x'.repeat(2_000_000) },
      413,
      /total limit/,
    ],
    'no boundary': [
      { ...form(file(1)), headers: { 'content-type': 'multipart/form-data' } },
      400,
      /no boundary/,
    ],
    'another boundary': [
      { ...form(file(1)), headers: { 'content-type': 'multipart/form-data; boundary=C' } },
      400,
      /another boundary/,
    ],
    'an empty body': [{ headers: HEADERS, body: '' }, 400, /cut off/],
    'a part with no Content-Disposition': [
      form('--B\r\nContent-Type: text/plain\r\n\r\nx\r\n'),
      400,
      /Disposition/,
    ],
    'a part with no headers': [form('--B\r\n\r\nx\r\n'), 400, /Disposition/],
    'an attachment': [form(file(1).replace('form-data', 'attachment')), 400, /Disposition/],
    'a part in base64': [
      form(part('name="a"\r\nContent-Transfer-Encoding: base64', 'eA==')),
      400,
      /Transfer/,
    ],
    'an unclosed quote': [form(part('name="f"; filename="a', 'x')), 400, /malformed parameter/],
    'endless headers': [form(part(`name="${'a'.repeat(20_000)}"`)), 400, /bytes of headers/],
    'a field that is not UTF-8': [
      { headers: HEADERS, body: Buffer.from(form(part('name="a"', '\xe9')).body, 'latin1') },
      400,
      /'a' is not valid utf-8/,
    ],
    'an unknown charset': [
      form(part('name="a"\r\nContent-Type: text/plain; charset=x', 'x')),
      415,
      /charset/,
    ],
    ...Object.fromEntries(
      ['--Bx', '--B x', '--B--', '--B--x', '--B\nx'].map((line) => [
        `a file with the line ${JSON.stringify(line)}`,
        [form(part('name="f"; filename="a"', `one\r\n${line}\r\ntwo`)), 400, /begins with the boundary/],
      ]),
    ),
    'a part with no name': [form(part('filename="a"', 'x')), 400, /no name/],
    'a __proto__ name': [form(file(1, '__proto__')), 400, /__proto__/],
    'a compressed body': [
      { ...form(file(1)), headers: { ...HEADERS, 'content-encoding': 'gzip' } },
      415,
      /Content-Encoding/,
    ],
  };
  for (const [name, [request, code, message]] of Object.entries(REFUSALS)) {
    it(`answers ${name} with ${code}, and leaves no file`, async () => {
      const site = await uploading({ fileSize: 100, files: 3, total: 200 }, assert.fail, {
        params: { 'body limit': 50 },
      });
      const { status, text } = await site.put('/x', request);
      assert.deepEqual([status, site.stored()], [code, []]);
      assert.match(text, message);
    });
  }

  it('refuses a body that is cut off at any byte', async () => {
    const site = await uploading();
    const { body: whole } = form(file(3), part('name="a"', 'bc'), file(0));
    for (let length = 1; length < whole.length - 2; length++)
      assert.equal(
        (await site.put('/x', { headers: HEADERS, body: whole.slice(0, length) })).status,
        400,
        `at ${length}`,
      );
    assert.deepEqual(site.stored(), []);
  });

  it('reads a body that is split at any byte', async () => {
    const site = await uploading();
    const request = form(file(3), part('name="a"', '-é'), file(0));
    const [expected, bytes] = [(await site.put('/x', request)).text, Buffer.from(request.body)];
    for (let at = 1; at < bytes.length; at++) {
      const sending = site.begin();
      sending.write(bytes.subarray(0, at));
      const [response] = await once(sending.end(bytes.subarray(at)), 'response');
      assert.equal(String(Buffer.concat(await response.toArray())), expected, `at ${at}`);
    }
  });

  it('deletes the files when the client hangs up, in the upload or in the handler', async () => {
    const [entered, release] = [gate(), gate()];
    const site = await uploading(undefined, () => (entered.open(), release));
    const early = site.begin();
    early.write(file(100_000));
    await until(() => site.stored().length > 0);
    early.destroy();
    await site.isClean();

    const late = site.begin().end(form(file(10)).body);
    await entered;
    assert.equal(site.stored().length, 1);
    late.destroy();
    await until(() => site.stored().length === 0);
    release.open();
  });

  it("answers a stalled upload at its deadline, in the app's format, and leaves no file", async () => {
    const handler = sinon.spy();
    const setup = (app) => app.formatError(({ status }, ctx) => void (ctx.body = { code: status }));
    const site = await uploading(undefined, handler, { decorators: [timeout(300)], setup });
    const stalled = site.begin();
    afterTest(() => stalled.destroy());
    stalled.write(file(100_000));
    const [response] = await once(stalled, 'response');
    assert.deepEqual([response.statusCode, String(await response.toArray())], [503, '{"code":503}']);
    await site.isClean();
    assert.equal(handler.called, false);
  });

  it('keeps a file while it is the response, and deletes it after that or after an error', async () => {
    const site = await uploading(undefined, (ctx) => (ctx.query.fail ? ctx.throw(409) : ctx.request.body.f));
    assert.equal((await site.put('/x', form(file(3_000_000)))).text.length, 3_000_000);
    assert.equal((await site.put('/x?fail=1', form(file(1)))).status, 409);
    await site.app.close();
    assert.deepEqual(site.stored(), []);
  });

  it('answers a full disk with 507', async function () {
    if (!fs.existsSync('/dev/full')) this.skip();
    const site = await uploading();
    const { open } = fs.promises;
    const stub = sinon.stub(fs.promises, 'open').callsFake(() => open('/dev/full', 'w'));
    afterTest(() => stub.restore());
    const { status, text } = await site.put('/x', form(file(500_000)));
    assert.deepEqual(
      [status, text, site.stored()],
      [507, 'The server has no room for the upload. Try again later.', []],
    );
  });

  it('gives a retried transaction the same files', async () => {
    const read = [];
    const handler = async (ctx) =>
      read.push(await ctx.request.body.f.text()) < 3 ? Promise.reject(conflict()) : read;
    const site = await uploading(undefined, handler, {
      decorators: [transaction({ retries: 2 })],
      setup: recorders().setup,
    });
    assert.deepEqual((await site.put('/x', form(file(2)))).json, ['xx', 'xx', 'xx']);
  });

  it('is validated as a form, and shown in OpenAPI', async () => {
    const schemas = {
      body: z.object({ n: z.number(), photos: z.array(z.file().max(5)), extra: z.file().optional() }),
    };
    const site = await uploading(undefined, ({ input }) => [input.body.n, input.body.photos.length], {
      decorators: [validate(schemas)],
    });
    const send = (size) =>
      site.put('/x', form(part('name="n"', '7'), file(size, 'photos[]'), part('name="extra"; filename=""')));
    assert.deepEqual([(await send(5)).json, (await send(6)).status], [[7, 1], 400]);
    const { content } = (await documentWith({ 'PUT x': [multipart, validate(schemas)] })).paths['/x'].put
      .requestBody;
    assert.deepEqual(Object.keys(content), ['multipart/form-data']);
    assert.equal(content['multipart/form-data'].schema.properties.extra.format, 'binary');
  });

  it('leaves JSON to the body step, and is bound by an explicit @body limit', async () => {
    const site = await uploading(undefined, undefined, { decorators: [body({ limit: 200 })] });
    assert.deepEqual((await site.put('/x', { json: { a: 1 } })).json, { a: 1 });
    for (const more of [{}, { 'transfer-encoding': 'chunked' }]) {
      const send = async (size) =>
        (await site.put('/x', { ...form(file(size)), headers: { ...HEADERS, ...more } })).status;
      assert.deepEqual([await send(10), await send(200)], [200, 413]);
    }
  });

  it('refuses options that make no sense', () => {
    for (const options of [{ fileSize: 'big' }, { files: -1 }, { total: 1.5 }, { limit: 1 }, 7])
      assert.throws(() => multipart(options), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
  });
});
