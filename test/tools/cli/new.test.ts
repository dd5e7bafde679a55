import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { folder, project, PROJECT } from '../../support/folder';
import { freshMongo, needsMongo } from '../../support/mongo';
import { runNode } from '../../support/run';
import { filesIn, ravel, read, runTestsOf, startRavel } from './ravel';

const ours = JSON.parse(read(PROJECT, 'package.json'));
const LINKED = [
  'zod',
  'tsx',
  'kysely',
  'better-sqlite3',
  'pg',
  'mysql2',
  'mongodb',
  '@types/pg',
  '@types/better-sqlite3',
];

/** Makes an app in a folder from which its packages resolve, with no install. */
async function made(name, ...options) {
  const parent = project({}, LINKED);
  const { code, stdout, stderr } = await ravel(parent, 'new', name, ...options);
  assert.equal(code, 0, stderr);
  return { root: path.join(parent, name), stdout };
}

/** The options that the app's `npm test` gives Node. */
const testOptionsOf = (root) =>
  /^node (.+?) --test /.exec(JSON.parse(read(root, 'package.json')).scripts.test)[1].split(' ');

async function succeeds(running) {
  const { code, stdout, stderr } = await running;
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

describe('ravel new', function () {
  this.timeout(120_000);

  it('makes an app that takes each kind of file, compiles and passes its tests', async () => {
    const { root, stdout } = await made('My Shop');
    assert.match(stdout, /cd "My Shop"/);
    for (const kind of ['module', 'routes', 'resource', 'model']) {
      await succeeds(ravel(root, 'generate', kind, `new-${kind}s`));
    }
    // As an editor may save them. A lost variable would fail the check, or have the tests write to data/.
    for (const name of ['.env', '.env.test']) {
      const lines = read(root, name).split('\n').slice(1);
      fs.writeFileSync(path.join(root, name), `\ufeff${lines.join('\r  \r')}`);
    }
    await succeeds(runNode([path.join(PROJECT, 'node_modules/typescript-7/bin/tsc')], { cwd: root }));
    assert.match(await succeeds(runTestsOf(root, ...testOptionsOf(root))), /^# pass 7$/m);
    await succeeds(startRavel(root, ['check'], { NODE_ENV: 'production' }).exited);
    assert.equal(fs.existsSync(path.join(root, 'data')), false);
  });

  it('pins our versions, packs this copy without building it, and keeps fresh keys out of git', async () => {
    const built = fs.statSync(path.join(PROJECT, 'dist/index.js')).mtimeMs;
    const apps = await Promise.all([made('注文', '--db', 'postgres'), made('ravel', '--db', 'mysql')]);
    assert.equal(fs.statSync(path.join(PROJECT, 'dist/index.js')).mtimeMs, built);

    const keys = new Set();
    for (const [{ root }, name, driver] of [
      [apps[0], 'app', 'pg'],
      [apps[1], 'ravel-app', 'mysql2'],
    ]) {
      const manifest = JSON.parse(read(root, 'package.json'));
      const { ravel: tarball, eslint, ...others } = { ...manifest.dependencies, ...manifest.devDependencies };
      assert.equal(manifest.name, name);
      assert.ok(others[driver] && !others['better-sqlite3']);
      for (const [each, version] of Object.entries(others)) {
        assert.equal(version, ours.dependencies[each] ?? ours.devDependencies[each]);
      }
      assert.equal(eslint.split('.')[0], ours.devDependencies.eslint.split('.')[0]);
      assert.ok(others.typescript && others.zod);
      const packed = execFileSync('tar', ['-tzf', tarball.replace('file:', '')], {
        cwd: root,
        encoding: 'utf8',
      });
      assert.match(packed, /^package\/dist\/lib\/tools\/cli\/main\.js$/m);
      assert.match(packed, /^package\/templates\/new\/\.gitignore\.tpl$/m);

      const [, key] = /^RAVEL_KEYGRIP_KEYS=(\w{64})$/m.exec(read(root, '.env'));
      keys.add(key);
      assert.deepEqual(
        filesIn(root).filter((file) => read(root, file).includes(key)),
        ['.env'],
      );
      for (const list of ['.gitignore', '.dockerignore']) assert.match(read(root, list), /^\.env$/m);
      for (const file of filesIn(root).filter((each) => !each.startsWith('vendor'))) {
        assert.doesNotMatch(read(root, file), /\{\{|undefined|sqlite/i, file);
      }

      // As in a fresh clone, on a machine with no database.
      fs.rmSync(path.join(root, '.env'));
      await succeeds(ravel(root, 'check'));
    }
    assert.equal(keys.size, 2);
  });

  describe('--db mongo', () => {
    needsMongo();

    it('makes an app with nothing of SQL in it, whose typed transactions reach MongoDB', async () => {
      const { root, stdout } = await made('shop', '--db', 'mongo');
      assert.match(stdout, /replica set/);
      assert.deepEqual(Object.keys(JSON.parse(read(root, 'package.json')).dependencies), [
        'mongodb',
        'ravel',
        'zod',
      ]);
      for (const file of filesIn(root).filter((each) => !each.startsWith('vendor')))
        assert.doesNotMatch(read(root, file), /\{\{|undefined|sqlite|migrate up|SYNC_MODELS/i, file);

      fs.writeFileSync(
        path.join(root, 'src/resources/numbers.ts'),
        `import { Resource, transaction, type Context } from 'ravel';
        export default class Numbers extends Resource {
          constructor() { super('/numbers'); }
          @transaction async post(ctx: Context) { await ctx.transaction.mongo.collection('numbers').insertOne({ n: 7 }); }
        }`,
      );
      fs.appendFileSync(
        path.join(root, 'test/greetings.test.ts'),
        `test('writes', async () => assert.equal((await site.fetch('/numbers', { method: 'POST' })).status, 204));`,
      );
      const { options, outside } = await freshMongo();
      const settings = read(root, '.env.test');
      fs.writeFileSync(
        path.join(root, '.env.test'),
        settings.replace('mongodb://127.0.0.1:27017/shop_test', options),
      );
      assert.notEqual(read(root, '.env.test'), settings);

      await succeeds(runNode([path.join(PROJECT, 'node_modules/typescript-7/bin/tsc')], { cwd: root }));
      assert.match(await succeeds(runTestsOf(root, ...testOptionsOf(root))), /^# pass 3$/m);
      assert.equal(await outside.collection('numbers').countDocuments({ n: 7 }), 1);
    });
  });

  it('says what takes time, and chooses the safe settings', async () => {
    const parent = project({}, LINKED);
    const { stdout, stderr } = await ravel(parent, 'new', 'shop');
    assert.match(stderr, /Packing/);
    assert.match(stdout, /compiles it[^]*npm install --foreground-scripts/);
    const settings = JSON.parse(read(parent, 'shop/.ravelrc.json'));
    assert.deepEqual([settings['trust proxy'], settings['request timeout']], [0, 30_000]);
    assert.ok(settings['server options'].keepAliveTimeout > 60_000);
  });

  it('fills an empty folder, and leaves any other alone', async () => {
    const root = folder({ 'taken/notes.txt': 'mine', file: 'mine', 'empty/.git/HEAD': '' });
    for (const name of ['taken', 'file']) {
      const { code, stderr } = await ravel(root, 'new', name);
      assert.equal(code, 1);
      assert.match(stderr, /already exists/);
    }
    assert.deepEqual(filesIn(root), ['empty/.git/HEAD', 'file', 'taken/notes.txt']);
    assert.doesNotMatch(await succeeds(ravel(path.join(root, 'empty'), 'new', '.')), /cd /);
    assert.ok(filesIn(root).includes('empty/Dockerfile'));
  });

  it('writes nothing when npm is missing', async () => {
    const root = folder();
    const { code, stderr } = await startRavel(root, ['new', 'shop'], { PATH: root }).exited;
    assert.deepEqual([code, fs.readdirSync(root)], [1, []]);
    assert.match(stderr, /npm is on the PATH/);
  });
});
