import assert from 'node:assert/strict';
import {
  authenticated,
  defineContext,
  inject,
  mapping,
  Module,
  Routes,
  timeout,
  transaction,
  validate,
} from 'ravel';
import { defineDecorator, definePlugin, requirePeer } from 'ravel/plugin';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { z } from 'zod';
import { captureLogs, createApp, serve } from '../../support/app';
import { folder } from '../../support/folder';
import { failureOf, gate, until } from '../../support/wait';

const locale = defineContext('locale');

/** Serves an app that uses a plugin, and gives that plugin's host with the site. */
async function withHost(setup = (_host) => {}, parts = {}) {
  let host;
  const plugin = definePlugin({ name: 'probe', setup: (given) => setup((host = given)) });
  const site = await serve({ ...parts, setup: (app) => new SQLiteProvider(app.use(plugin)) });
  return { ...site, host };
}

/** A plugin with a decorator. Its `endpoints` are those of the latest app, by method. */
function runner(name, decoratorName = 'task') {
  const task = defineDecorator(decoratorName, { options: ['size'], read: ({ size = 1 }) => size });
  const made = { task, endpoints: {}, values: {}, host: undefined };
  definePlugin({
    name,
    decorators: [task],
    setup(host) {
      made.host = host;
      host.on('wire', async () => {
        for (const method of host.methods(task)) {
          made.values[method.member] = method.value;
          made.endpoints[method.member] = await host.endpoint(method, { kind: 'task', name: method.label });
        }
      });
    },
  });
  return made;
}

describe('a plugin', () => {
  it('is loaded once, and only by an app that uses one of its classes', async () => {
    class Greeter {}
    let setups = 0;
    definePlugin({
      name: 'greeter',
      classes: [Greeter],
      setup: (host) => host.provide(Greeter, { setup: ++setups }),
    });
    class User extends Module {
      @inject(Greeter) greeter;
    }
    class Other extends User {}
    await serve();
    const { app } = await serve({ modules: { user: User, other: Other } });
    assert.deepEqual([app.resolve('user').greeter, setups], [{ setup: 1 }, 1]);
  });

  it("is loaded beside another plugin that lists the same class, or the class's base", async () => {
    class Base extends Module {}
    class Derived extends Base {}
    const loaded = [];
    for (const [name, Class] of Object.entries({ one: Base, two: Base, three: Derived }))
      definePlugin({ name, classes: [Class], setup: () => loaded.push(name) });
    await serve({ modules: { own: class extends Derived {} } });
    assert.deepEqual(loaded, ['one', 'two', 'three']);
  });

  it('is told of a call that would have no effect', async () => {
    const { host } = await withHost();
    for (const call of [() => host.on('start', () => {}), () => host.gauge({}), () => host.tables([], 'x')])
      assert.throws(call, { reason: 'RAVEL_TOO_LATE' });
    host.on('stop', () => {});
    const nested = (host) => host.on('wire', () => host.on('wire', () => {}));
    await assert.rejects(withHost(nested), { reason: 'RAVEL_TOO_LATE' });
    const { task } = runner('early');
    await assert.rejects(
      withHost((host) => host.methods(task)),
      /Call it in host.on\('wire'\)/,
    );
  });

  it('has a rejection of its background work logged', async () => {
    const work = gate();
    const { app } = await withHost((host) => host.on('work', () => work.then(assert.fail)));
    const lines = captureLogs(app, 'error');
    work.open('No luck.');
    await until(() => lines.length > 0);
    assert.match(lines[0].message, /The phase 'work' of the plugin 'probe' failed.*No luck/);
  });

  it('takes part in every phase, in order, beside the hooks of the app', async () => {
    const calls = [];
    const phases = ['wire', 'start', 'work', 'closing', 'finish', 'drain', 'stop'];
    const { app } = await withHost((host) => {
      host.on('stop', () => assert.fail('A failure stops no other listener.'));
      for (const phase of phases) host.on(phase, (...args) => calls.push([phase, ...args].join(' ')));
    });
    await app.close();
    assert.deepEqual(calls, ['wire', 'start', 'work', 'closing', 'finish 10000', 'drain', 'drain', 'stop']);
  });

  it('adds routes, a probe and a section of describe()', async () => {
    class Own extends Routes {
      constructor() {
        super('/own');
      }
      @mapping('GET', '/') get() {
        return 'from the plugin';
      }
    }
    const site = await withHost(
      (host) => {
        host.routes(Own);
        host.probe('ledger', () => Promise.reject(new Error('Down.')));
        host.describe(() => ['a']);
      },
      { params: { 'health path': '/health' } },
    );
    assert.equal((await site.get('/own')).text, 'from the plugin');
    const ready = await site.get('/health/ready');
    assert.deepEqual([ready.status, /ledger/.test(ready.text)], [503, true]);
    assert.deepEqual(site.app.describe().probe, ['a']);
    assert.throws(() => site.host.routes(Own), { reason: 'RAVEL_TOO_LATE' });
  });

  it('has all its faults reported together', async () => {
    const error = await failureOf(() =>
      withHost((host) => {
        host.on('wire', () => host.fault(new Error('First.')));
        host.on('wire', () => Promise.reject(new Error('Second.')));
      }),
    );
    assert.match(error.message, /2 faults:\n- First\.\n- Second\./);
  });

  it('is told what is wrong with its definition', async () => {
    const setup = () => {};
    for (const [definition, message] of [
      [{ name: 'Bad name', setup }, /needs a name/],
      [{ name: 'a' }, /needs a setup/],
      [{ name: 'a', setup, parameter: {} }, /no option 'parameter'/],
      [{ name: 'a', setup, parameters: { 'a size': 3 } }, /options for each parameter/],
      [{ name: 'a', setup, commands: [{ usage: 'a' }] }, /list of commands/],
      [{ name: 'a', setup, classes: [undefined] }, /circular import/],
      [{ name: 'a', setup, decorators: [transaction] }, /defineDecorator/],
    ])
      assert.throws(() => definePlugin(definition), message);
    await assert.rejects(
      withHost(async () => {}),
      /is async/,
    );
    await assert.rejects(
      withHost((host) => host.on('strat', setup)),
      /Did you mean 'start'/,
    );
    assert.throws(() => defineDecorator('loose', { options: [], read() {} })(), /belongs to no plugin/);
    const twin = () => definePlugin({ name: 'twin', setup });
    assert.throws(() => createApp().use(twin()).use(twin()), { reason: 'RAVEL_DUPLICATE_NAME' });
  });

  it('gets the line that installs a missing peer', () => {
    const app = createApp({ root: folder({ 'node_modules/here/index.js': 'module.exports = 7;' }) });
    assert.equal(requirePeer(app, 'here', 'A test'), 7);
    assert.throws(() => requirePeer(app, '@not/here/part', 'A test'), {
      reason: 'RAVEL_PACKAGE_MISSING',
      message: 'A test needs the package @not/here, which is not installed. Run: npm install @not/here',
    });
  });
});

describe("a plugin's parameters", () => {
  const seen = [];
  const parameters = { 'tuner volume': { default: 3 }, 'tuner key': { required: true } };
  const tuner = definePlugin({
    name: 'tuner',
    parameters,
    setup: (host) => seen.push(host.parameter('tuner volume')),
  });

  it('can be set, in code or in the rc file, before the plugin is loaded', async () => {
    const root = folder({ '.ravelrc.json': '{ "tuner key": "k" }' });
    await createApp({ root }).set('tuner volume', 5).use(tuner).start();
    assert.equal(seen.at(-1), 5);
  });

  it('are neither listed nor required in an app that does not use it', async () => {
    assert.equal('tuner volume' in (await serve()).app.config, false);
    await serve({
      root: folder({ '.ravelrc.json': '{ "tuner volume": 1 }' }),
      params: { 'tuner key': undefined },
    });
    await assert.rejects(createApp().use(tuner).start(), { reason: 'RAVEL_PARAMETER_MISSING' });
  });

  it("stay the app's own, whichever registers the name first", async () => {
    const own = (app) => app.registerParameter('tuner volume', { default: 'loud' }).set('tuner key', 'k');
    for (const app of [own(createApp()).use(tuner), own(createApp().use(tuner))]) {
      await app.start();
      assert.deepEqual([app.get('tuner volume'), seen.at(-1)], ['loud', 3]);
    }
  });

  it("can't be another plugin's, or Ravel's", () => {
    for (const name of ['tuner volume', 'port']) {
      const rival = definePlugin({ name: 'rival', parameters: { [name]: { default: 3 } }, setup() {} });
      assert.throws(() => createApp().use(tuner).use(rival), { reason: 'RAVEL_DUPLICATE_NAME' });
    }
  });
});

describe("a plugin's endpoint", () => {
  const made = runner('runner');
  const { task, endpoints } = made;
  const start = (Class) => serve({ modules: { work: Class }, setup: (app) => new SQLiteProvider(app) });

  it('has the steps of its other decorators', async () => {
    class Work extends Module {
      @task({ size: 2 }) @transaction @validate({ body: z.coerce.number() }) double(number) {
        return [number * 2, this.db.current().inTransaction];
      }
      @task @timeout(20) hang() {
        return gate();
      }
    }
    await start(Work);
    assert.deepEqual(made.values, { double: 2, hang: 1 });
    assert.deepEqual(
      [endpoints.double.steps, endpoints.double.providers],
      [['validate', 'transaction'], ['sqlite']],
    );
    assert.deepEqual(await endpoints.double.run('4'), [8, true]);
    await assert.rejects(endpoints.double.run('four'), { code: 400 });
    await assert.rejects(endpoints.hang.run(), { code: 503 });
  });

  it('refuses a step that needs a caller, and an unknown option', async () => {
    class Work extends Module {
      @task @authenticated guarded() {}
    }
    await assert.rejects(start(Work), /@authenticated on Work.guarded has no effect on a task/);
    assert.throws(() => task({ sise: 1 }), /@task has no option 'sise'/);
  });

  it('starts clean, or with what was captured', async () => {
    class Work extends Module {
      @task look() {
        return [locale.current, made.host.transaction];
      }
    }
    const { app } = await start(Work);
    const stored = locale.run('de', () => JSON.stringify(made.host.capture()));
    const run = (options) =>
      locale.run('fr', () => app.db.scoped(() => endpoints.look.run(undefined, options)));
    assert.deepEqual(await run({}), [undefined, undefined]);
    assert.deepEqual(await run({ context: JSON.parse(stored) }), ['de', undefined]);
  });

  it('rolls back when its signal aborts', async () => {
    const [began, ended] = [gate(), gate()];
    class Work extends Module {
      @task @transaction wait(_input, signal) {
        began.open(signal);
        return gate();
      }
    }
    await start(Work);
    const controller = new AbortController();
    const running = endpoints.wait.run(undefined, {
      signal: controller.signal,
      argument: ({ signal }) => signal,
      onBegin: (transaction) => transaction.afterEnd(ended.open),
    });
    const signal = await began;
    controller.abort(new Error('Enough.'));
    await assert.rejects(running, /Enough/);
    assert.deepEqual([await ended, signal.aborted], ['rolled back', true]);
  });

  it("is not confused with another plugin's decorator of the same name, nor with Ravel's", async () => {
    const [rival, lookalike] = [runner('rival'), runner('lookalike', 'transaction')];
    class Work extends Module {
      @task({ size: 5 }) @rival.task({ size: 6 }) both() {}
      @lookalike.task plain() {}
    }
    await start(Work);
    assert.deepEqual([made.values.both, rival.values], [5, { both: 6 }]);
    assert.deepEqual(lookalike.endpoints.plain.steps, []);
  });
});

describe('a plugin in a transaction', () => {
  it('acts as it begins, before it commits and after it ends, beside another plugin', async () => {
    const calls = [];
    const joiner = (name) =>
      definePlugin({
        name,
        setup: (host) =>
          host.onBegin((transaction) => {
            calls.push(`${name} begin ${transaction.includes('sqlite')}`);
            transaction.beforeCommit(() => calls.push(`${name} before`));
            transaction.afterEnd((outcome) => calls.push(`${name} ${outcome}`));
          }),
      });
    const { db } = (
      await serve({ setup: (app) => new SQLiteProvider(app.use(joiner('a')).use(joiner('b'))) })
    ).app;
    await db.scoped(() => db.scoped(() => calls.push('work')));
    assert.deepEqual(calls.splice(0), [
      'a begin true',
      'b begin true',
      'work',
      'a before',
      'b before',
      'a committed',
      'b committed',
    ]);
    await failureOf(() => db.scoped(assert.fail));
    assert.deepEqual(calls, ['a begin true', 'b begin true', 'a rolled back', 'b rolled back']);
  });

  it('is refused a hook once the transaction has ended', async () => {
    const { app, host } = await withHost();
    const ended = await app.db.scoped(() => host.transaction);
    assert.equal(host.transaction, undefined);
    assert.throws(() => ended.beforeCommit(() => {}), { reason: 'RAVEL_NO_TRANSACTION' });
  });
});
