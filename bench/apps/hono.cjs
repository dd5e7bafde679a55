const { serve } = require('@hono/node-server');
const { Hono } = require('hono');
const { collections, created, itemOf, settings } = require('./common.cjs');

const app = new Hono();
for (const base of collections) {
  app.get(base, async (c) => c.json([]));
  app.get(`${base}/:id`, async (c) => c.json(itemOf(c.req.param('id'))));
  app.post(base, async (c) => {
    const made = created(await c.req.json());
    return c.json(made, 201, { Location: `${base}/${made.id}` });
  });
}
serve({ fetch: app.fetch, port: settings.port, hostname: '127.0.0.1' });
