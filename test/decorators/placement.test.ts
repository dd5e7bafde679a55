import assert from 'node:assert/strict';
import Ravel, {
  before,
  body,
  cache,
  decorate,
  inject,
  interval,
  mapping,
  middleware,
  Module,
  prelisten,
  Resource,
  Routes,
  token,
} from 'ravel';
import { createApp } from '../support/app';

class Site extends Routes {
  constructor() {
    super('/');
  }
}

describe('a decorator in the wrong place', () => {
  const cases = {
    '@mapping on Stock.levels': () =>
      class Stock extends Module {
        @mapping('GET', 'x') levels() {}
      },
    '@prelisten on Stock.ready': () =>
      class Stock {
        @prelisten ready = () => {};
      },
    '@prelisten on Stock.start': () =>
      class Stock {
        @prelisten static start() {}
      },
    '@prelisten on Stock.#start': () =>
      class Stock {
        @prelisten #start() {}
        run() {
          this.#start();
        }
      },
    '@prelisten on Stock.size': () =>
      class Stock {
        @prelisten get size() {
          return 1;
        }
      },
    '@prelisten on Stock ': () => decorate(class Stock {}, [prelisten]),
    '@prelisten on Stock.typo': () => decorate(class Stock {}, [], { typo: [prelisten()] }),
    '@inject on Stock.count': () =>
      class Stock {
        @inject('fs') count() {}
      },
    '@cache on Stock ': () => decorate(class Stock extends Module {}, [cache]),
    '@cache on Pages.helper': () =>
      class Pages extends Site {
        @cache helper() {}
      },
    '@before on Towns.find': () =>
      class Towns extends Resource {
        @before('x') find() {}
      },
    '@middleware on Pages.audit': () =>
      class Pages extends Site {
        @middleware('audit') audit() {}
      },
    '@mapping on Pages.gone': () =>
      class Pages extends Site {
        @mapping('GET', 'x', 410) gone() {}
      },
  };
  for (const [start, make] of Object.entries(cases)) {
    it(`fails init(): ${start}`, async () => {
      const Class = make();
      const app = Class.prototype instanceof Routes ? createApp().routes(Class) : createApp().module(Class);
      await assert.rejects(
        app.init(),
        (error) => error.reason === 'RAVEL_DECORATOR_MISPLACED' && error.message.startsWith(start),
      );
    });
  }

  it('fails init() when two would make their order matter', () => {
    class Pages extends Site {
      @body(false) @body({ limit: 1 }) @mapping('POST') page() {}
    }
    return assert.rejects(createApp().routes(Pages).init(), {
      reason: 'RAVEL_DECORATOR_REPEATED',
      message: /Pages\.page/,
    });
  });
});

describe('bad arguments to a decorator', () => {
  for (const call of [
    () => mapping('FETCH', 'x'),
    () => mapping('GET', /x/),
    () => mapping('GET', 'x', 42),
    () => mapping('GET')('not a class'),
    () => before(),
    () => before(undefined),
    () => body({ limit: 'lots' }),
    () => body({ limt: 1 }),
    () => body(true),
    () => interval(0),
    () => interval(2 ** 31),
    () => interval(5, { exclusive: 'yes' }),
    () => middleware(''),
    () => prelisten(5),
    () => inject('a', 'b')({}, 'field'),
    () => decorate(undefined),
    () => decorate(class {}, inject('a')),
    () =>
      decorate(
        class {
          run() {}
        },
        [],
        { run: [inject] },
      ),
  ]) {
    it(`are refused at once: ${String(call)
      .replace(/\s+|\(0,import_ravel\.|^\(\)=>/g, '')
      .slice(0, 50)}`, () => assert.throws(call, { reason: 'RAVEL_DECORATOR_ARGUMENT' }));
  }

  it('include a token with no label, and a compiler that passes no metadata', () => {
    assert.throws(() => token(), { reason: 'RAVEL_BAD_ARGUMENT' });
    assert.throws(() => prelisten(() => {}, { kind: 'method', name: 'x', addInitializer() {} }), {
      reason: 'RAVEL_DECORATOR_COMPILER',
    });
  });
});

describe('the classic homes of decorators', () => {
  it('hold the named exports', () => {
    const homes = [
      [Module, 'postinit prelisten postlisten preclose postclose interval koaconfig middleware authconfig'],
      [Routes, 'mapping before transaction cache authenticated'],
      [Resource, 'mapping before transaction cache authenticated'],
    ];
    for (const [Home, names] of homes) {
      for (const name of names.split(' '))
        assert.ok(typeof Home[name] === 'function' && Home[name] === Ravel[name], name);
    }
  });
});
