import assert from 'node:assert/strict';
import http from 'node:http';
import { getHeapStatistics } from 'node:v8';
import { gzipSync } from 'node:zlib';
import { createApp, serveOne } from '../../support/app';
import { internalsOf } from '../../support/internals';
import { gate, until } from '../../support/wait';

const TEXT = { 'content-type': 'text/plain' };
const text = (size, headers = {}) => ({ body: 'x'.repeat(size), headers: { ...TEXT, ...headers } });

async function siteHolding() {
  const [release, entered] = [gate(), gate()];
  const handler = async (ctx) => {
    if (ctx.query.hold) await (entered.open(), release);
    if (ctx.query.fail) ctx.throw(409);
    return 'ok';
  };
  const site = await serveOne('PUT', handler, { params: { 'max buffered bodies': 1000 } });
  const statusOf = async (options, query = '') => (await site.put(`/x${query}`, options)).status;
  return { ...site, release, entered, statusOf };
}

describe("'max buffered bodies'", () => {
  it('is an eighth of the heap limit', () =>
    assert.equal(
      createApp().get('max buffered bodies'),
      Math.floor(getHeapStatistics().heap_size_limit / 8),
    ));

  it('refuses a further body, however it is sent, until the held ones are answered', async () => {
    const site = await siteHolding();
    const reports = [];
    internalsOf(site.app)
      .diagnostics.channel('overload')
      .subscribe((report) => reports.push(report));
    const held = site.statusOf(text(600), '?hold=1');
    await site.entered;
    const zipped = { body: gzipSync('x'.repeat(500)), headers: { ...TEXT, 'content-encoding': 'gzip' } };
    for (const options of [text(401), text(401, { 'transfer-encoding': 'chunked' }), zipped]) {
      const { status, headers } = await site.put('/x', options);
      assert.deepEqual([status, headers['retry-after']], [503, '1']);
    }
    assert.deepEqual(reports, Array(3).fill({ resource: 'bodies' }));
    assert.deepEqual(
      [await site.statusOf(text(400), '?fail=1'), await site.statusOf(text(400)), await site.statusOf({})],
      [409, 200, 200],
    );
    site.release.open();
    assert.deepEqual([await held, await site.statusOf(text(5000))], [200, 200]);
  });

  it('counts the bytes that have arrived, and frees them when their client leaves', async () => {
    const site = await siteHolding();
    const headers = { ...TEXT, 'content-length': 900 };
    const slow = http.request({
      host: '127.0.0.1',
      port: site.port,
      method: 'PUT',
      path: '/x',
      headers,
      agent: false,
    });
    slow.on('error', () => {}).write('x');
    await until(() => internalsOf(site.app).http.running === 1);
    assert.equal(await site.statusOf(text(900)), 200);
    slow.write('x'.repeat(800));
    await until(async () => (await site.statusOf(text(900))) === 503);
    slow.destroy();
    await until(async () => (await site.statusOf(text(1000))) === 200);
  });
});
