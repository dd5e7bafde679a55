import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import multer from '@koa/multer';
import { koaBody } from 'koa-body';
import { before, body } from 'ravel';
import { serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { handlerOf, TRANSPORTS } from './transports';

const MIB = 1024 * 1024;
const upload = (size, headers = {}) => ({
  headers: { 'content-type': 'multipart/form-data; boundary=b', ...headers },
  body: `--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\nContent-Type: text/plain\r\n\r\n${'x'.repeat(size)}\r\n--b--\r\n`,
});

/** Posts as a simple client does: it reads nothing until it has written the whole request. */
async function postThenRead(port, { size, type, isChunked, connection }) {
  const socket = net.connect(port, '127.0.0.1').pause();
  afterTest(() => socket.destroy());
  const framing = isChunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${size}`;
  const head = `POST /x HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\nContent-Type: ${type}\r\n${framing}\r\n\r\n`;
  const bytes = ' '.repeat(size);
  await new Promise((resolve, reject) => {
    const request = head + (isChunked ? `${size.toString(16)}\r\n${bytes}\r\n0\r\n\r\n` : bytes);
    socket.on('error', reject).write(request, (error) => (error ? reject(error) : resolve(undefined)));
  });
  const [first] = await once(socket.resume(), 'data');
  if (connection === 'close' && !socket.readableEnded) await once(socket, 'end');
  return Number(String(first).split(' ')[1]);
}

describe('a refusal of a body that is still being sent', () => {
  const giveUp = async (ctx) => {
    await once(ctx.req, 'data');
    ctx.req.pause();
    ctx.throw(422);
  };
  for (const connection of ['close', 'keep-alive']) {
    for (const isChunked of [false, true]) {
      it(`reaches the client, with Connection: ${connection}${isChunked ? ', chunked' : ''}`, async () => {
        const options = { size: 12 * MIB, isChunked, connection, type: 'application/json' };
        const binary = { ...options, type: 'image/png' };
        const statusOf = async (request, handler, decorators = []) =>
          postThenRead((await serveOne('POST', handler, { decorators })).port, request);
        assert.equal(await statusOf(options, () => 'ok'), 413);
        assert.equal(await statusOf(binary, (ctx) => ctx.throw(403)), 403);
        assert.equal(await statusOf(binary, giveUp), 422);
        assert.equal(await statusOf(binary, (ctx) => ctx.req.toArray(), [body({ limit: '2mb' })]), 413);
      });
    }
  }
});

/** Over HTTP/2, multer takes a request with no Content-Length to have no body. */
const withLength = ({ headers, body }) => ({
  body,
  headers: { ...headers, 'content-length': String(body.length) },
});

describe('the limit of @body', () => {
  const ok = () => 'ok';
  const READERS = {
    '@koa/multer': () => [ok, before(multer().single('file'))],
    'koa-body': () => [ok, before(koaBody({ multipart: true, formidable: { uploadDir: folder() } }))],
    'an iterator of ctx.req': () => [(ctx) => ctx.req.toArray().then(ok)],
    'a listener for the end of ctx.req': () => [
      (ctx) => new Promise((end) => ctx.req.on('end', end).resume()).then(ok),
    ],
  };
  for (const [name, make] of Object.entries(READERS)) {
    for (const limit of [1024, 2 * MIB]) {
      it(`binds ${name} at ${limit} bytes, whether or not the length is declared`, async () => {
        const [handler, ...decorators] = make();
        const site = await serveOne('POST', handler, { decorators: [body({ limit }), ...decorators] });
        const fitting = limit - upload(0).body.length;
        for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
          assert.equal((await site.post('/x', upload(fitting + 1, headers))).status, 413);
          assert.equal((await site.post('/x', upload(fitting, headers))).status, 201);
        }
      });
    }
  }

  for (const [transport, open] of Object.entries(TRANSPORTS)) {
    it(`binds @koa/multer over ${transport}`, async () => {
      for (const limit of [1024, 2 * MIB]) {
        const decorators = [body({ limit }), before(multer().single('file'))];
        const send = await open(
          handlerOf((await serveOne('POST', (ctx) => ctx.file.size, { decorators })).app),
        );
        assert.equal((await send('POST', '/x', withLength(upload(3 * MIB)))).status, 413);
        assert.equal(String((await send('POST', '/x', withLength(upload(500)))).bytes), '500');
      }
    });
  }

  it('is not implied by the default limit', async () => {
    const site = await serveOne('POST', (ctx) => ctx.file.size, {
      decorators: [before(multer().single('file'))],
    });
    assert.equal((await site.post('/x', upload(2 * MIB))).json, 2 * MIB);
  });
});
