import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { createApp } from '../../support/app';
import { client } from '../../support/client';
import { folder, project } from '../../support/folder';
import { runNode } from '../../support/run';

const named = (name) => `module.exports = class ${name} {};`;
const BOMB = 'throw new Error("this file must not be loaded");';

describe('finding classes', () => {
  it('scans in a stable order, names by folder, and skips what is no Module', async () => {
    const root = folder({
      'm/z.cjs': named('Z'),
      'm/billing/invoices.mjs': 'await 0; export class Invoices {}; export class Late extends Error {}',
      'm/a.ts': 'export default class A { n: number = 1; }',
      'm/es5.js': 'function Old() {}; Old.prototype.work = function () {}; module.exports = Old;',
      'm/helpers.js': 'exports.twice = function (n) { return n * 2; };',
      'm/nothing.js': 'module.exports = null;',
      ...Object.fromEntries(
        [
          'a.d.ts',
          'a.d.mts',
          'a.js.map',
          'a.test.ts',
          'a.spec.js',
          '.hidden.js',
          '__tests__/t.js',
          'node_modules/p.js',
          'data.json',
        ].map((name) => [`m/${name}`, BOMB]),
      ),
    });
    fs.symlinkSync(path.join(root, 'm'), path.join(root, 'm/billing/loop'));
    fs.symlinkSync(path.join(root, 'gone'), path.join(root, 'm/dangling.js'));
    const app = await createApp({ root }).modules('./m').init();
    assert.deepEqual(
      app.describe().modules.map(({ name }) => name),
      ['a', 'billing.invoices', 'es5', 'z'],
    );
  });

  it('takes a path with no extension, or with that of the compiled file', async () => {
    const root = folder({
      'a.js': named('A'),
      'b.ts': 'export class B {}',
      'c/index.js': named('C'),
      'd.v2.js': named('D'),
    });
    const app = await createApp({ root })
      .module('./a')
      .module('b.js')
      .module('c')
      .module('d.v2')
      .module('a', 'again')
      .module('a.js')
      .init();
    assert.deepEqual(
      app.describe().modules.map(({ name, className }) => `${name} ${className}`),
      ['a A', 'b B', 'c C', 'd.v2 D', 'again A'],
    );
  });

  it('puts a prefix before the base paths of a folder', async () => {
    const root = project({
      'r/towns.js':
        "module.exports = class extends require('ravel').Resource { constructor() { super('towns/'); } getAll() { return []; } };",
    });
    const app = await createApp({ root })
      .resources('r', { prefix: '/api/1/' })
      .routes('r', { prefix: 'v2' })
      .start();
    const site = client(app.server.address().port);
    const statuses = await Promise.all(
      ['/api/1/towns', '/v2/towns', '/towns'].map(async (url) => (await site.get(url)).status),
    );
    assert.deepEqual(statuses, [200, 200, 404]);
  });

  for (const [name, files, reason, message] of [
    ['a missing path', {}, 'PATH_NOT_FOUND', /'x' was not found\. Looked for \/.*\/x\./],
    ['a file with no class', { 'x.js': 'exports.n = 1;' }, 'NO_CLASS', /x\.js exports no class/],
    [
      'two classes',
      { 'x.js': 'exports.A = class A {}; exports.B = class B {};' },
      'AMBIGUOUS_EXPORT',
      /x\.js.*A, B/,
    ],
    [
      'a file that throws',
      { 'x.mjs': 'throw new Error("no");' },
      'LOAD_FAILED',
      /x\.mjs failed to load: no\./,
    ],
    ['a syntax error', { 'x.cjs': 'class {' }, 'LOAD_FAILED', /x\.cjs failed to load/],
    ['a circular import', { 'x.js': 'class A extends undefined {}' }, 'LOAD_FAILED', /circular import/],
  ]) {
    it(`explains ${name}`, () =>
      assert.rejects(
        createApp({ root: folder(files) })
          .module('x')
          .init(),
        { reason: `RAVEL_${reason}`, message },
      ));
  }

  it("tries the entry script's folder, then the working directory, and loads CoffeeScript", async () => {
    const root = project(
      {
        'src/near/a.coffee': 'module.exports = class Near',
        'near/a.js': BOMB,
        'far/b.js': named('Far'),
        'src/main.js': `
          require('coffeescript/register');
          new (require('ravel'))().modules('near').modules('far').init().then((app) => {
            console.log(app.describe().modules.map((each) => each.className).join());
          });`,
      },
      ['coffeescript'],
    );
    const { stdout, stderr } = await runNode(['src/main.js'], { cwd: root });
    assert.equal(stdout.trim(), 'Near,Far', stderr);
  });

  it('loads a file as its package does, so that an imported class is the registered one', async () => {
    const root = project(
      {
        'package.json': '{ "type": "module" }',
        'm/stock.ts': 'export default class Stock {}',
        'main.ts': `
          import Ravel from 'ravel';
          import Stock from './m/stock.js';
          console.log((await new Ravel().modules('m').init()).resolve(Stock) instanceof Stock);`,
      },
      ['tsx'],
    );
    const { stdout, stderr } = await runNode(['--import', 'tsx', 'main.ts'], { cwd: root });
    assert.equal(stdout.trim(), 'true', stderr);
  });

  it('reflects on a class by path or name, before init() too', () => {
    const root = project({
      'orders.js': `
        const { decorate, inject, interval } = require('ravel');
        module.exports = decorate(class Orders { sweep() {} }, [inject('fs')], { sweep: [interval(5)] });`,
    });
    const app = createApp({ root }).module('orders');
    assert.deepEqual(app.knownClasses(), [path.join(root, 'orders.js')]);
    assert.deepEqual(app.reflect('./orders').metadata, {
      class: { '@inject': [['fs']] },
      method: { sweep: { '@interval': [{ ms: 5, exclusive: false }] } },
      field: {},
    });
    assert.equal(app.reflect('orders').path, app.reflect(app.knownClasses()[0]).path);
    assert.throws(() => app.reflect('odrers'), /mean 'orders'/);
  });
});
