import assert from 'node:assert/strict';
import { openAsBlob } from 'node:fs';
import path from 'node:path';
import { cache } from 'ravel';
import { serveOne } from '../../support/app';
import { project } from '../../support/folder';

const TEXT = '0123456789';
const DATE = 'Mon, 02 Mar 2026 12:30:00 GMT';
const summary = ({ status, headers, text }) => [status, headers['content-range'], text];

describe('a Range', () => {
  for (const [what, make, decorators] of [
    ['a File', () => new File([TEXT], 'a.mp4', { type: 'video/mp4' })],
    ['a Blob on disk', () => openAsBlob(path.join(project({ a: TEXT }), 'a'))],
    ['a cached Blob', () => new Blob([TEXT]), [cache]],
  ]) {
    it(`is honoured for ${what}`, async () => {
      const handler = (ctx) => (ctx.set({ ETag: '"1"', 'Last-Modified': DATE }), make());
      const site = await serveOne('GET', handler, { decorators });
      const whole = [200, undefined, TEXT];
      const start = [206, 'bytes 0-1/10', '01'];
      for (const [range, expected, version] of [
        ['bytes=0-1', start],
        ['bytes=7-', [206, 'bytes 7-9/10', '789']],
        ['bytes=8-99', [206, 'bytes 8-9/10', '89']],
        ['bytes=-1', [206, 'bytes 9-9/10', '9']],
        ['bytes=-99', [206, 'bytes 0-9/10', TEXT]],
        ['bytes=10-', [416, 'bytes */10', 'Range Not Satisfiable']],
        ['bytes=-0', [416, 'bytes */10', 'Range Not Satisfiable']],
        ...['bytes=0-1,4-5', 'bytes=5-2', 'bytes=-', 'items=0-1'].map((each) => [each, whole]),
        ...['"1"', DATE].map((each) => ['bytes=0-1', start, each]),
        ...['"2"', 'W/"1"', DATE.replace('12', '11')].map((each) => ['bytes=0-1', whole, each]),
      ]) {
        const headers = { range, ...(version && { 'if-range': version }) };
        assert.deepEqual(summary(await site.get('/x', { headers })), expected, `${range} ${version}`);
      }
      const { headers } = await site.head('/x', { headers: { range: 'bytes=0-1' } });
      assert.deepEqual([headers['accept-ranges'], headers['content-length']], ['bytes', '10']);
    });
  }

  it('is not compressed, and is ignored on a write, on an error and where the app opts out', async () => {
    const site = await serveOne('ALL', (ctx) => {
      if (ctx.query.none) ctx.set('Accept-Ranges', 'none');
      ctx.body = new Blob([TEXT.repeat(500)], { type: 'text/plain' });
      if (ctx.query.status) ctx.status = 404;
    });
    const headers = { range: 'bytes=0-2999', 'accept-encoding': 'gzip' };
    assert.equal((await site.get('/x', { headers })).text, TEXT.repeat(300));
    const others = [
      site.put('/x', { headers }),
      site.get('/x?status=1', { headers }),
      site.get('/x?none=1', { headers }),
    ];
    assert.deepEqual(
      (await Promise.all(others)).map(({ status }) => status),
      [200, 404, 200],
    );
  });
});
