import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import cors from '@koa/cors';
import etag from '@koa/etag';
import multer from '@koa/multer';
import { koaBody } from 'koa-body';
import conditional from 'koa-conditional-get';
import helmet from 'koa-helmet';
import jwt from 'koa-jwt';
import { before, cache, koaconfig } from 'ravel';
import { serveOne } from '../../support/app';

const MOUNTS = {
  '@before': (list) => ({ decorators: [before(...list)] }),
  '@koaconfig': (list) => {
    class Config {
      @koaconfig add(koa) {
        list.forEach((each) => koa.use(each));
      }
    }
    return { modules: { config: Config } };
  },
};

function upload(port) {
  const form = new FormData();
  form.set('title', 'notes');
  form.set('file', new Blob(['contents']), 'a.txt');
  return fetch(`http://127.0.0.1:${port}/x`, { method: 'POST', body: form }).then((response) =>
    response.json(),
  );
}

for (const [name, mount] of Object.entries(MOUNTS)) {
  describe(`popular middleware under ${name}`, () => {
    const using = (list, handler = () => ({ n: 1 })) => serveOne('ALL', handler, mount(list));

    it('koa-helmet and @koa/cors', async () => {
      const site = await using([helmet(), cors({ origin: 'https://app.test' })]);
      const { headers, json } = await site.get('/x', { headers: { origin: 'https://app.test' } });
      const preflight = await site.send('OPTIONS', '/x', {
        headers: { origin: 'https://app.test', 'access-control-request-method': 'PUT' },
      });
      assert.deepEqual(
        [headers['x-frame-options'], headers['access-control-allow-origin'], json, preflight.status],
        ['SAMEORIGIN', 'https://app.test', { n: 1 }, 204],
      );
    });

    it('koa-conditional-get with @koa/etag', async () => {
      const site = await using([conditional(), etag()]);
      const { headers } = await site.get('/x');
      assert.equal((await site.get('/x', { headers: { 'if-none-match': headers.etag } })).status, 304);
    });

    it('koa-conditional-get around a cache hit', async () => {
      const { decorators = [], ...parts } = mount([conditional()]);
      const site = await serveOne('GET', () => ({ n: 1 }), { ...parts, decorators: [...decorators, cache] });
      const { headers } = await site.get('/x');
      assert.equal((await site.get('/x', { headers: { 'if-none-match': headers.etag } })).status, 304);
    });

    it('koa-body', async () => {
      const site = await using(
        [koaBody({ multipart: true, formidable: { filter: () => false } })],
        (ctx) => ctx.request.body,
      );
      assert.deepEqual(
        [await upload(site.port), (await site.post('/x', { json: { n: 2 } })).json],
        [{ title: 'notes' }, { n: 2 }],
      );
    });

    it('@koa/multer', async () => {
      const site = await using([multer().single('file')], (ctx) => [
        ctx.request.body.title,
        String(ctx.file.buffer),
      ]);
      assert.deepEqual(await upload(site.port), ['notes', 'contents']);
    });

    it('koa-jwt', async () => {
      const site = await using([jwt({ secret: 'key' })], (ctx) => ctx.state.user);
      const signed = [{ alg: 'HS256' }, { sub: 'ann' }]
        .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
        .join('.');
      const authorization = `Bearer ${signed}.${createHmac('sha256', 'key').update(signed).digest('base64url')}`;
      assert.deepEqual(
        [(await site.get('/x')).status, (await site.get('/x', { headers: { authorization } })).json],
        [401, { sub: 'ann' }],
      );
    });
  });
}
