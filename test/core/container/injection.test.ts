import assert from 'node:assert/strict';
import { decorate, inject, middleware, Module, postinit, Routes, token } from 'ravel';
import sinon from 'sinon';
import { createApp } from '../../support/app';
import { folder } from '../../support/folder';
import { failureOf } from '../../support/wait';

const initFailure = (parts) => failureOf(() => createApp(parts).init());

describe('injection', () => {
  it('sets fields, private ones and accessors too, before the constructor runs', async () => {
    class Stock extends Module {}
    const Rate = token('rate');
    class Orders extends Module {
      @inject(Stock) stock;
      @inject(Rate) #rate;
      @inject('greeting') accessor greeting;
      constructor() {
        super();
        this.seen = [this.stock instanceof Stock, this.#rate, this.greeting];
      }
    }
    const app = await createApp()
      .module(Orders)
      .module(Stock)
      .provide(Rate, 0)
      .provide('greeting', 'hi')
      .init();
    assert.deepEqual(app.resolve(Orders).seen, [true, 0, 'hi']);
    assert.equal(app.resolve(Rate), 0);
  });

  it('sets a field right after the constructor under the older convention', async () => {
    class Orders {
      rate = undefined;
    }
    inject('rate')(Orders.prototype, 'rate');
    const app = await createApp().module(Orders).provide('rate', 2).init();
    assert.equal(app.resolve('orders').rate, 2);
  });

  it("inherits a constructor's list, or replaces it whole", async () => {
    @inject('a')
    @inject('b')
    class Base {
      @inject('c') field;
      constructor(...args) {
        this.args = args;
      }
    }
    class Heir extends Base {}
    @inject('c')
    class Rebel extends Base {}
    const app = createApp({ modules: { base: Base, heir: Heir, rebel: Rebel } });
    await app.provide('a', 1).provide('b', 2).provide('c', 3).init();
    assert.deepEqual(
      ['base', 'heir', 'rebel'].map((name) => ({ ...app.resolve(name) })),
      [
        { field: 3, args: [1, 2] },
        { field: 3, args: [1, 2] },
        { field: 3, args: [3] },
      ],
    );
  });

  it('names a class in kebab case', async () => {
    const app = await createApp()
      .module(class PriceList {})
      .module(class HTTPClient2 {})
      .init();
    assert.deepEqual(app.knownClasses(), ['price-list', 'http-client2']);
  });

  it("finds the app's packages, ESM-only ones too", async () => {
    const manifest = (name, exports) => JSON.stringify({ name, type: 'module', exports });
    const root = folder({
      'node_modules/old/index.js': 'exports.kind = "cjs";',
      'node_modules/@new/strict/package.json': manifest('@new/strict', { import: './main.js' }),
      'node_modules/@new/strict/main.js': 'export const kind = "import only";',
      'node_modules/waits/package.json': manifest('waits', './main.js'),
      'node_modules/waits/main.js': 'export const kind = await "awaited";',
    });
    @inject('old', '@new/strict', 'waits', 'node:path')
    class Uses {
      constructor(...packages) {
        this.kinds = packages.map((each) => each.kind ?? each.sep);
      }
    }
    const app = await createApp({ root }).module(Uses).init();
    assert.deepEqual(app.resolve(Uses).kinds, ['cjs', 'import only', 'awaited', '/']);
  });

  it("offers none of Ravel's own packages, and explains one that fails to load", async () => {
    const root = folder({ 'node_modules/broken/index.js': 'throw new Error("no licence");' });
    const { message } = await initFailure({
      root,
      modules: { uses: decorate(class {}, [inject('intel', 'broken')]) },
    });
    assert.match(message, /'intel', which is no Module[^]*'broken', which failed to load: no licence/);
  });

  it('injects @middleware, bound to its Module', async () => {
    class Guards {
      word = 'mine';
      @middleware('guard') check() {
        return this.word;
      }
    }
    class Uses {
      @inject('guard') guard;
    }
    const app = await createApp({ modules: { uses: Uses, guards: Guards } }).init();
    assert.equal(app.resolve('uses').guard(), 'mine');
  });

  it('overrides by name or class, and neither builds the original nor runs its hooks', async () => {
    const touched = sinon.spy();
    @inject('not there')
    class Mailer {
      constructor() {
        touched();
      }
      @postinit start() {
        touched();
      }
    }
    @inject('mailer', Mailer, 'fs')
    class Signup {
      constructor(...args) {
        this.args = args;
      }
    }
    const app = createApp().module(Mailer).module(Signup).override(Mailer, 'fake').override('fs', 'no disk');
    assert.deepEqual((await app.init()).resolve(Signup).args, ['fake', 'fake', 'no disk']);
    sinon.assert.notCalled(touched);
  });

  it("gives a Module's services to it alone, not to one that it makes", async () => {
    class Helper extends Module {}
    class Owner extends Module {
      helper = new Helper();
      log() {
        return 'own method';
      }
    }
    const app = await createApp().module(Owner).init();
    const owner = app.resolve(Owner);
    assert.deepEqual(
      [owner.app, owner.name, owner.log(), owner.helper.name],
      [app, 'owner', 'own method', 'Helper'],
    );
    assert.equal(owner.kvstore, app.kvstore);
  });

  it('works with no app, and says so when a service is used', () => {
    @inject('stock')
    class Orders extends Module {
      @inject('rate') rate = 1;
      constructor(stock) {
        super();
        this.stock = stock;
        this.log.info('unheard');
      }
    }
    const orders = new Orders('fake');
    assert.deepEqual(
      [orders.stock, orders.rate, new orders.ApplicationError.Access().code],
      ['fake', 1, 403],
    );
    assert.throws(() => orders.db.current(), { reason: 'RAVEL_NO_APP', message: /Orders uses this\.db/ });
    assert.equal(Object.assign(orders, { db: 'stand-in' }).db, 'stand-in');
  });

  describe('faults', () => {
    class Lone {}
    const injecting = (...keys) => decorate(class Orders {}, [inject(...keys)]);
    const cases = {
      'an undefined dependency': [
        (app) => app.module(injecting(undefined)),
        'DEPENDENCY_UNDEFINED',
        /Orders.*circular import/,
      ],
      'a half-loaded export': [(app) => app.module(injecting({})), 'DEPENDENCY_UNDEFINED', /circular import/],
      'an unregistered class': [
        (app) => app.module(injecting(Lone)),
        'DEPENDENCY_MISSING',
        /app\.module\(Lone\)/,
      ],
      'a class loaded twice': [
        (app) => app.module(injecting(Lone)).module(class Lone {}),
        'DEPENDENCY_MISSING',
        /loaded twice/,
      ],
      'a token with no value': [
        (app) => app.module(injecting(token('rate'))),
        'DEPENDENCY_MISSING',
        /'rate'.*provide/,
      ],
      'a name without its folder': [
        (app) => app.module(injecting('lone')).module(Lone, 'very.deep.lone'),
        'DEPENDENCY_MISSING',
        /mean 'very\.deep\.lone'/,
      ],
      'a class under two names': [
        (app) => app.module(injecting(Lone)).module(Lone, 'a').module(Lone, 'b'),
        'DEPENDENCY_AMBIGUOUS',
        /Lone/,
      ],
      'a name taken twice': [
        (app) => app.module(Lone).provide('lone', 1),
        'DUPLICATE_NAME',
        /'lone'.*Lone.*provide/,
      ],
      'an override of nothing': [
        (app) => app.module(Lone).override('loan', 1),
        'DEPENDENCY_MISSING',
        /'loan'.*mean 'lone'/,
      ],
      'Routes as a Module': [
        (app) => app.module(class Pages extends Routes {}),
        'WRONG_ROLE',
        /Pages.*app\.routes/,
      ],
      'a Module as Routes': [(app) => app.routes(Lone), 'WRONG_ROLE', /Lone.*extends neither/],
      'a class with no name': [(app) => app.module((() => class {})()), 'BAD_ARGUMENT', /no name/],
      'Routes with no base path': [
        (app) => app.routes(class Pages extends Routes {}),
        'NO_BASE_PATH',
        /Pages.*super/,
      ],
    };
    for (const [name, [setup, reason, message]] of Object.entries(cases)) {
      it(`explains ${name}`, () =>
        assert.rejects(createApp({ setup }).init(), { reason: `RAVEL_${reason}`, message }));
    }

    it("keeps a constructor's error as the cause, and names the file", async () => {
      const root = folder({
        'bad.js': 'module.exports = class Bad { constructor() { throw new RangeError("too cold"); } };',
      });
      const error = await initFailure({ root, setup: (app) => app.module('bad') });
      assert.match(error.message, /Bad \(.*bad\.js\) threw: too cold/);
      assert.ok(error.cause instanceof RangeError);
    });

    it('reports all at once', async () => {
      const error = await initFailure({ modules: { a: injecting('nope'), b: injecting('nada') } });
      assert.match(error.message, /2 faults[^]*'nope'[^]*'nada'/);
      assert.deepEqual([error.reason, error.errors.length], ['RAVEL_DEPENDENCY_MISSING', 2]);
    });
  });
});
