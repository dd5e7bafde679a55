import assert from 'node:assert/strict';
import path from 'node:path';
import { folder, project } from '../../support/folder';
import { below, ravel, shop, withOwnCopy } from './ravel';

const typed = {
  'app.ts': `import Ravel from 'ravel';
    export const app = new Ravel().registerParameter('motto', true).modules('./modules').routes('./home');`,
  '.ravelrc.json': '{ "motto": "found" }',
  'modules/clock.ts': 'export class Clock { now(): number { return 1; } }',
  'home.ts': `import { inject, mapping, Routes } from 'ravel';
    import { Clock } from './modules/clock.js';
    export default class Home extends Routes {
      @inject(Clock) clock!: Clock;
      constructor() { super('/'); }
      @mapping('GET', '/') index() {}
    }`,
};

async function passes(cwd, ...args) {
  const { code, stdout, stderr } = await ravel(cwd, 'check', ...args);
  assert.equal(code, 0, stderr);
  return stdout;
}

async function fails(cwd, ...args) {
  const { code, stdout, stderr } = await ravel(cwd, ...args);
  assert.deepEqual([code, stdout], [1, '']);
  assert.doesNotMatch(stderr, /node:internal|\n\s+at .*\n\s+at /);
  return stderr;
}

describe('the command line finds an app', function () {
  this.timeout(90_000);

  for (const type of ['module', 'commonjs']) {
    it(`in TypeScript, as ${type}, under src in a folder with a space`, async () => {
      const files = { 'package.json': JSON.stringify({ type }), ...below('src', typed) };
      const root = project(below('my shop', files));
      assert.match(await passes(path.join(root, 'my shop')), /1 Module, 1 route\./);
    });
  }

  it('in ESM JavaScript that awaits', async () => {
    const source = `import Ravel from 'ravel'; await 0; export default new Ravel().module(class A {});`;
    assert.match(await passes(project({ 'app.mjs': source })), /1 Module, 0 routes/);
  });

  it('from a folder inside it', async () => {
    const root = project(below('src', shop()));
    assert.match(await passes(path.join(root, 'src/modules')), /2 Modules/);
  });

  it('given as a file elsewhere, with its own rc file and tsconfig.json', async () => {
    const root = project({
      ...below('other', {
        ...typed,
        'package.json': '{}',
        'tsconfig.json': '{ "compilerOptions": { "experimentalDecorators": true } }',
        'modules/old.ts': `const old = (target, key) => { if (key !== 'run') throw new Error('standard'); };
          export default class Old { @old run() {} }`,
      }),
    });
    assert.match(await passes(folder(), path.join(root, 'other/app.ts')), /2 Modules/);
  });

  it('given as a folder, or without its extension', async () => {
    const root = project(below('server', shop()));
    await Promise.all([passes(root, 'server'), passes(folder(), path.join(root, 'server/app'))]);
  });

  it('that uses another copy of the package', async () => {
    const root = withOwnCopy(below('src', shop()));
    assert.match(await passes(root), /2 Modules, 2 routes/);
  });
});

describe('the command line explains', function () {
  this.timeout(90_000);

  it('that there is no app, and looks no higher than the package', async () => {
    const root = project({ ...shop(), 'inner/package.json': '{}' });
    assert.match(await fails(path.join(root, 'inner'), 'routes'), /no app\.ts or app\.js[^]*ravel new/);
    assert.match(await fails(root, 'routes', 'nope.ts'), /nope\.ts does not exist/);
    assert.match(await fails(root, 'dev', 'inner'), /inner holds no app\.ts/);
  });

  it('a file that exports no app', async () => {
    assert.match(await fails(project({ 'app.js': 'exports.a = 1;' }), 'graph'), /export default app/);
  });

  it('a file that starts its app', async () => {
    const root = project({ 'app.js': `(module.exports = new (require('ravel'))().set('port', 0)).start();` });
    assert.match(await fails(root, 'check'), /starts the app as it loads.*main\.js/);
  });

  it('an error by its line, and with --stack in full', async () => {
    const root = project({ 'app.ts': `const a: number = 1;\n\nthrow new Error('no ' + a);` });
    assert.match(
      await fails(root, 'check'),
      /failed to load: no 1\.\n +at .*app\.ts:3:\d+\n +RAVEL_LOAD_FAILED/,
    );
    assert.match((await ravel(root, 'check', '--stack')).stderr, /\n\s+at .*\n\s+at /);
  });

  it('a syntax error', async () => {
    assert.match(await fails(project({ 'app.ts': 'const = ;' }), 'check'), /app\.ts:1:\d/);
  });

  it('an app that waits for ever', async () => {
    const root = project({ 'app.js': 'exports.app = new Promise(() => {});' });
    assert.match(await fails(root, 'check'), /nothing will settle/);
  });

  it('a mistyped command, a bad choice and a missing argument', async () => {
    const cwd = folder();
    assert.match(await fails(cwd, 'rutes'), /Did you mean routes/);
    assert.match(await fails(cwd, 'new', 'a', '--db', 'oracle'), /sqlite, postgres, mysql/);
    assert.match(await fails(cwd, 'generate', 'module'), /missing required argument 'name'/);
    assert.match(await fails(cwd), /Usage: ravel/);
  });

  it('each command, with --help', async () => {
    const cwd = folder();
    const commands = ['new', 'generate', 'dev', 'routes', 'graph', 'check', 'openapi', 'console'];
    for (const command of [...commands, 'migrate', 'migrate make', 'migrate down']) {
      const { code, stdout } = await ravel(cwd, ...command.split(' '), '--help');
      assert.equal(code, 0);
      assert.ok(stdout.startsWith(`Usage: ravel ${command} `), stdout);
    }
  });
});
