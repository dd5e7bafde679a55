const { bodyParser } = require('@koa/bodyparser');
const { Router } = require('@koa/router');
const Koa = require('koa');
const { collections, created, itemOf, settings } = require('./common.cjs');

const router = new Router();
const parseBody = bodyParser();
for (const base of collections) {
  router.get(base, async (ctx) => (ctx.body = []));
  router.get(`${base}/:id`, async (ctx) => (ctx.body = itemOf(ctx.params.id)));
  router.post(base, parseBody, async (ctx) => {
    ctx.status = 201;
    ctx.body = created(ctx.request.body);
    ctx.set('Location', `${base}/${ctx.body.id}`);
  });
}
new Koa().use(router.routes()).use(router.allowedMethods()).listen(settings.port, '127.0.0.1');
