import assert from 'node:assert/strict';
import { authenticated, authorize, decorate, mapping, Module, Routes } from 'ravel';
import { job } from 'ravel/jobs';
import { field, Model, ModelResource } from 'ravel/models';
import { tenant } from 'ravel/tenancy';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';
import { freshDatabase } from '../../support/databases';
import { routesOf, serveAccounts } from '../../support/sign-in';
import { reach } from './support';

const show = () => ({ reach: reach() });

describe('@tenant', () => {
  it('runs across tenants after @authenticated, and @authorize runs in the tenant', async () => {
    const seen = [];
    async function resolve(ctx) {
      await new Promise(setImmediate);
      seen.push(reach());
      return ctx.user.team ?? ctx.throw(404);
    }
    const rule = authorize(() => seen.push(reach()));
    const site = await serveAccounts({ table: { 'GET x': [rule, tenant(resolve), authenticated, show] } });
    assert.equal((await site.get('/x')).status, 401);
    assert.deepEqual((await (await site.signIn('ann')).get('/x')).json, { reach: 'red' });
    assert.equal((await (await site.signIn('root')).get('/x')).status, 404);
    assert.deepEqual(seen, ['all', 'red', 'all']);
  });

  it("on a method replaces the class's, which replaces the app's, and is listed and documented", async () => {
    @tenant(() => 'class')
    class Own extends Routes {
      constructor() {
        super('/own');
      }
      @mapping('GET', 'class') ofClass() {
        return show();
      }
      @mapping('GET', 'method') @tenant(() => 'method') ofMethod() {
        return show();
      }
      @mapping('GET', 'none') @tenant(false) ofNone() {
        return show();
      }
    }
    const site = await serve({
      routes: [Own, routesOf({ 'GET app': show })],
      setup: (app) => app.decorateRoutes(tenant(() => 'app')),
    });
    const found = [];
    for (const path of ['/app', '/own/class', '/own/method', '/own/none']) {
      const { steps } = site.app.describe().routes.find((route) => route.path === path);
      const { responses } = site.app.openapi().paths[path].get;
      found.push([(await site.get(path)).json.reach, steps.includes('tenant'), 403 in responses]);
    }
    assert.deepEqual(found, [
      ['app', true, true],
      ['class', true, true],
      ['method', true, true],
      [500, false, false],
    ]);
  });

  it('gives no tenant for nothing, refuses a bad id, and fails for another type', async () => {
    let value;
    const site = await serveOne('GET', show, { decorators: [tenant(() => value)] });
    const logs = captureLogs(site.app, 'error');
    for (value of [undefined, null, '']) assert.deepEqual((await site.get('/x')).json, { reach: 403 });
    for (value of [0, '07']) assert.deepEqual((await site.get('/x')).json, { reach: value });
    for (value of [NaN, 'x'.repeat(256)]) assert.equal((await site.get('/x')).status, 403);
    for (value of [false, { id: 1 }]) assert.equal((await site.get('/x')).status, 500);
    assert.match(JSON.stringify(logs), /@tenant on One.handle got a boolean.*got an object/);
  });

  it('lasts while a body is streamed', async () => {
    async function* chunks() {
      await new Promise(setImmediate);
      yield String(reach());
    }
    const site = await serveOne('GET', chunks, { decorators: [tenant(() => 7)] });
    assert.equal((await site.get('/x')).text, '7');
  });

  it('on a list is that of its live stream too', async () => {
    class Notes extends Model('notes', { text: field.string() }) {}
    @tenant(() => 'class')
    class NotesResource extends ModelResource(Notes, { live: true }) {
      constructor() {
        super('/notes');
      }
      @tenant((ctx) => ctx.throw(402)) getAll(ctx) {
        return super.getAll(ctx);
      }
    }
    const { register } = await freshDatabase('sqlite');
    const site = await serve({
      modules: { notes: Notes },
      routes: [NotesResource],
      params: { 'sync models': true },
      setup: register,
    });
    assert.deepEqual(
      [(await site.get('/notes/live')).status, (await site.get('/notes/1')).status],
      [402, 404],
    );
  });

  it('works when it is applied as experimentalDecorators do', async () => {
    const Legacy = routesOf({ 'GET a': show, 'GET b': show });
    tenant(() => 'class')(Legacy);
    tenant(() => 'method')(
      Legacy.prototype,
      'GET b',
      Object.getOwnPropertyDescriptor(Legacy.prototype, 'GET b'),
    );
    const site = await serve({ routes: [Legacy] });
    assert.deepEqual(
      [(await site.get('/a')).json.reach, (await site.get('/b')).json.reach],
      ['class', 'method'],
    );
  });

  it('is refused without its function, and on a job', async () => {
    for (const args of [[], [7], [true], [class {}], [() => 1, {}]])
      assert.throws(() => tenant(...args), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
    const Work = decorate(
      class extends Module {
        run() {}
      },
      [],
      { run: [job(), tenant(() => 1)] },
    );
    const { register } = await freshDatabase('sqlite');
    await assert.rejects(createApp({ modules: { work: Work }, setup: register }).init(), {
      reason: 'RAVEL_DECORATOR_MISPLACED',
    });
  });
});
