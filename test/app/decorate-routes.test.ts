import assert from 'node:assert/strict';
import { Resource, allowAnonymous, authenticated, before, decorate, interval, rateLimit } from 'ravel';
import { createApp, serve } from '../support/app';
import { accounts, routesOf } from '../support/sign-in';

const marking = (mark) =>
  before((ctx, next) => {
    (ctx.state.marks ??= []).push(mark);
    return next();
  });

class Notes extends Resource {
  constructor() {
    super('/notes');
  }
  getAll(ctx) {
    return ctx.state.marks ?? [];
  }
  get() {
    return 'open';
  }
}
decorate(Notes, [marking('class')], { get: [allowAnonymous] });

const serveWith = (setup, routes = [Notes]) =>
  serve({ modules: { accounts: accounts().Accounts }, routes, params: { 'health path': '/health' }, setup });

describe('app.decorateRoutes()', () => {
  it('guards every route but those let out, and leaves health alone', async () => {
    const site = await serveWith(
      (app) => app.decorateRoutes(authenticated),
      [Notes, routesOf({ 'GET x': () => 'x' })],
    );
    const statuses = [];
    for (const path of ['/notes', '/x', '/notes/1', '/health/live'])
      statuses.push((await site.get(path)).status);
    assert.deepEqual(statuses, [401, 401, 200, 200]);
    assert.ok(
      site.app
        .describe()
        .routes.find(({ path }) => path === '/x')
        .steps.includes('authenticated'),
    );
  });

  it('runs as written, before what the class has', async () => {
    const site = await serveWith((app) =>
      app.decorateRoutes(marking('a'), marking('b')).decorateRoutes(marking('c')),
    );
    assert.deepEqual(JSON.parse((await site.get('/notes')).text), ['a', 'b', 'c', 'class']);
  });

  it('changes no class, so another app is not affected', async () => {
    await serveWith((app) => app.decorateRoutes(authenticated, rateLimit({ limit: 1, per: 60 })));
    assert.equal((await (await serveWith(() => {})).get('/notes')).status, 200);
  });

  it('refuses what would have no effect', async () => {
    const app = createApp();
    assert.throws(() => app.decorateRoutes([authenticated]), /argument 1 is none/);
    assert.throws(() => app.decorateRoutes(authenticated, () => () => {}), /argument 2 has no effect/);
    assert.throws(() => app.decorateRoutes(interval(5)), /@interval is not one/);
    await app.init();
    assert.throws(() => app.decorateRoutes(authenticated), { reason: 'RAVEL_TOO_LATE' });
  });

  it('needs an @authconfig for a guard', async () => {
    const app = createApp({ routes: [Notes] }).decorateRoutes(authenticated);
    await assert.rejects(app.init(), { reason: 'RAVEL_AUTHCONFIG_MISSING' });
  });
});
