import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import vm from 'node:vm';
import fc from 'fast-check';
import { namesFor } from '../../../dist/lib/tools/cli/scaffold/names';
import { folder, project } from '../../support/folder';
import { filesIn, ravel, read, runTestsOf, shop } from './ravel';

const setUp = `const app = new Ravel().modules('./modules').routes('./routes').resources('./resources');
  new SQLiteProvider(app);`;
const imports = `import Ravel from 'ravel'; import { SQLiteProvider } from 'ravel/providers/sqlite';`;
const requires = `const Ravel = require('ravel'); const { SQLiteProvider } = require('ravel/providers/sqlite');`;

describe('ravel generate', function () {
  this.timeout(90_000);

  const apps = [
    ['CommonJS', 'commonjs', 'app.js', `${requires} ${setUp} module.exports = app;`, []],
    ['ESM', 'module', 'app.js', `${imports} ${setUp} export { app };`, []],
    [
      'TypeScript as CommonJS',
      'commonjs',
      'app.ts',
      `${imports} ${setUp} export default app;`,
      ['--import=tsx'],
    ],
  ];
  for (const [title, type, name, source, nodeOptions] of apps) {
    it(`writes each kind with a test that passes, in ${title}`, async () => {
      const root = project({ 'package.json': JSON.stringify({ type }), [name]: source }, [
        'tsx',
        'better-sqlite3',
      ]);
      const made = await Promise.all(
        [
          ['module', 'billing/TaxRates'],
          ['routes', 'status'],
          ['resource', 'InvoicesResource'],
          ['model', 'order lines'],
          ['job', 'SendReceiptJob'],
        ].map((args) => ravel(root, 'generate', ...args)),
      );
      for (const { code, stderr } of made) assert.ok(code === 0 && !stderr.includes('Register'), stderr);
      assert.deepEqual(
        filesIn(root).map((file) => file.replace(path.extname(name), '.*')),
        [
          'app.*',
          'modules/billing/tax-rates.*',
          'modules/order-lines.*',
          'modules/send-receipt.*',
          'package.json'.replace(path.extname(name), '.*'),
          'resources/invoices.*',
          'routes/status.*',
          'test/billing.tax-rates.module.test.*',
          'test/invoices.resource.test.*',
          'test/order-lines.model.test.*',
          'test/send-receipt.job.test.*',
          'test/status.routes.test.*',
        ],
      );
      const { code, stdout } = await runTestsOf(root, ...nodeOptions);
      assert.equal(code, 0, stdout);
      assert.match(stdout, /^# pass 6$/m);
    });
  }

  it('never overwrites a file, its twin in another language, or a test', async () => {
    const files = { ...shop(), 'modules/mail.ts': 'mine', 'test/tax.module.test.js': 'mine' };
    const root = project(files);
    for (const name of ['stock', 'mail', 'tax']) {
      const { code, stderr } = await ravel(root, 'generate', 'module', name);
      assert.equal(code, 1);
      assert.match(stderr, new RegExp(`${name}.*already exists`));
    }
    assert.deepEqual(Object.fromEntries(filesIn(root).map((name) => [name, read(root, name)])), files);
  });

  it('leaves nothing behind when the second file cannot be written', async () => {
    const root = project({ 'app.js': '', test: 'a file' });
    assert.equal((await ravel(root, 'generate', 'module', 'tax')).code, 1);
    assert.deepEqual(fs.readdirSync(root).sort(), ['app.js', 'node_modules', 'test']);
  });

  it('says how to register a new folder, with or without an app', async () => {
    assert.match(
      (await ravel(project(shop()), 'generate', 'routes', 'a')).stderr,
      /app\.routes\('\.\/routes'\)/,
    );
    const empty = folder();
    assert.match((await ravel(empty, 'generate', 'module', 'a')).stderr, /app\.ts: app\.modules/);
    assert.deepEqual(filesIn(empty), ['modules/a.ts', 'test/a.module.test.ts']);
  });

  it("uses the app's models folder and its Prettier style", async () => {
    const files = { 'api/shop.mts': '', 'api/models/.keep': '', '.prettierrc': '{ "semi": false }' };
    const root = project(files, ['prettier']);
    await ravel(root, 'generate', 'model', 'teams', 'api/shop.mts');
    assert.match(read(root, 'api/models/teams.mts'), /^import .* from "ravel\/models"\n/);
    assert.match(read(root, 'test/teams.model.test.mts'), /from "\.\.\/api\/shop\.mjs"/);
  });
});

describe('a name given to ravel generate', () => {
  it('becomes a file, a class and a table', () => {
    for (const [given, kind, file, className, table] of [
      ['HTTPServer', 'module', 'http-server', 'HttpServer', 'http_server'],
      ['billing\\invoices.ts', 'resource', 'billing/invoices', 'BillingInvoicesResource', 'billing_invoices'],
      ['cafés', 'model', 'cafes', 'Cafes', 'cafes'],
      ['2fa', 'model', '2fa', 'Model2fa', '_2fa'],
      ['module', 'module', 'module', 'ModuleModule', 'module'],
      ['promise', 'module', 'promise', 'PromiseModule', 'promise'],
      ['routes', 'routes', 'routes', 'RoutesRoutes', 'routes'],
    ]) {
      assert.deepEqual(namesFor(given, kind), { segments: file.split('/'), className, table });
    }
  });

  it('is refused when it leaves the folder or holds code', () => {
    for (const given of [
      '',
      '..',
      '../a',
      'a/../b',
      '/etc/a',
      'C:\\a',
      "a'b",
      'a\nb',
      '注文',
      'nul',
      'a'.repeat(101),
    ]) {
      assert.throws(() => namesFor(given, 'module'), { reason: 'RAVEL_BAD_ARGUMENT' }, given);
    }
  });

  it('is either refused or safe', () => {
    const piece = fc.constantFrom(
      'a',
      'B',
      '1',
      '/',
      '\\',
      '.',
      '..',
      '-',
      '_',
      ' ',
      'é',
      '／',
      '‥',
      '$',
      'class',
    );
    let accepted = 0;
    const property = fc.property(fc.string({ unit: piece, maxLength: 6 }), (given) => {
      let names;
      try {
        names = namesFor(given, 'module');
      } catch (error) {
        return assert.equal(error.reason, 'RAVEL_BAD_ARGUMENT');
      }
      accepted++;
      for (const step of names.segments) assert.match(step, /^[a-z\d]+(-[a-z\d]+)*$/);
      assert.match(names.className, /^\w+$/);
      new vm.Script(`class ${names.className} {}; ({ ${names.table}: 1 })`);
    });
    fc.assert(property, { seed: 17, numRuns: 2000 });
    assert.ok(accepted > 100);
  });
});
