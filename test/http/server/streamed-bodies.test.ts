import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import zlib from 'node:zlib';
import { before, cache, eventStream } from 'ravel';
import { captureLogs, serveOne } from '../../support/app';
import { internalsOf } from '../../support/internals';
import { gate, until } from '../../support/wait';
import { startThings } from '../streams/support';

const AS_CSV = before((ctx, next) => ((ctx.type = 'text/csv'), next()));

async function open({ port }, encoding) {
  const headers = { 'accept-encoding': encoding };
  const [response] = await once(
    http.get({ host: '127.0.0.1', port, path: '/x', headers, agent: false }),
    'response',
  );
  return response;
}

for (const [encoding, pack, unpacker] of [
  ['gzip', zlib.gzipSync, zlib.createGunzip],
  [
    'br',
    (text) => zlib.brotliCompressSync(text, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4 } }),
    zlib.createBrotliDecompress,
  ],
]) {
  describe(`a stream that is compressed with ${encoding}`, () => {
    it('is about as small as the whole text would be, however small its chunks', async () => {
      const rows = Array.from({ length: 10_000 }, (_, id) => `${id},user${id}@example.com,active\n`);
      const site = await serveOne(
        'GET',
        async function* () {
          yield* rows;
        },
        { decorators: [AS_CSV] },
      );
      const { bytes } = await site.get('/x', { headers: { 'accept-encoding': encoding } });
      assert.equal(String(Buffer.concat(await unpacker().end(bytes).toArray())), rows.join(''));
      assert.ok(bytes.length < 1.5 * pack(rows.join('')).length, `It has ${bytes.length} bytes.`);
    });

    it('sends a chunk without waiting for the next', async () => {
      const source = new PassThrough();
      source.write('one');
      const site = await serveOne('GET', () => source, { decorators: [AS_CSV] });
      const unpacked = (await open(site, encoding)).pipe(unpacker());
      assert.equal(String(await once(unpacked, 'data')), 'one');
      source.end('two');
      assert.equal(String(await once(unpacked, 'data')), 'two');
    });
  });
}

describe('a client that resets its connection', () => {
  async function assertQuiet(site, path, hasBegun) {
    const logs = captureLogs(site.app, 'warn');
    const accepted = once(site.app.server, 'connection');
    const socket = net.connect(site.port, '127.0.0.1').resume();
    socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n`);
    const [far] = await accepted;
    await (hasBegun ?? once(socket, 'data'));
    socket.resetAndDestroy();
    await until(() => far.destroyed && internalsOf(site.app).http.running === 0);
    await site.get('/other');
    assert.deepEqual(logs, []);
  }
  const begun = () => {
    const source = new PassThrough();
    source.write('x');
    return source;
  };

  it('leaves no log line for an event stream', async () => {
    await assertQuiet(await serveOne('GET', () => eventStream(new PassThrough({ objectMode: true }))), '/x');
  });

  it('leaves none for a live list', async () => {
    await assertQuiet(await startThings('sqlite'), '/things/live');
  });

  it('leaves none for a download', async () => {
    await assertQuiet(await serveOne('GET', begun), '/x');
  });

  it('leaves none for a compressed download', async () => {
    await assertQuiet(await serveOne('GET', begun, { decorators: [AS_CSV] }), '/x');
  });

  it('leaves none for a download that the cache is reading', async () => {
    const entered = gate();
    await assertQuiet(
      await serveOne('GET', () => (entered.open(), begun()), { decorators: [cache] }),
      '/x',
      entered,
    );
  });
});
