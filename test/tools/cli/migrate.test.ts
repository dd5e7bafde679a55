import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { project } from '../../support/folder';
import { freePort } from '../../support/wait';
import { filesIn, ravel, read, shop, startRavel, withOwnCopy } from './ravel';

const setUp = `const app = new Ravel().modules('./modules');
  new SQLiteProvider(app);
  app.set('sqlite options', { filename: 'shop.db' });`;
const imports = `import Ravel from 'ravel'; import { SQLiteProvider } from 'ravel/providers/sqlite';`;
const esm = (extension, fields) => ({
  [`src/app.${extension}`]: `${imports} ${setUp} export default app;`,
  [`src/modules/teams.${extension}`]: `import { field, Model } from 'ravel/models';
    export default class Teams extends Model('teams', { ${fields} }) {}`,
});
const commonJs = (_, fields) => ({
  'src/app.js': `const Ravel = require('ravel'); const { SQLiteProvider } = require('ravel/providers/sqlite');
    ${setUp} module.exports = app;`,
  'src/modules/teams.js': `const { field, Model } = require('ravel/models');
    module.exports = class Teams extends Model('teams', { ${fields} }) {};`,
});
const PACKAGES = ['better-sqlite3', 'kysely'];

async function migrate(root, ...args) {
  const { code, stdout, stderr } = await ravel(root, 'migrate', ...args);
  assert.equal(code, 0, stderr);
  return stdout;
}

describe('ravel migrate', function () {
  this.timeout(90_000);

  it('makes, lists, applies and undoes migrations', async () => {
    const root = project(esm('ts', 'name: field.string(), motto: field.string()'), PACKAGES);
    assert.match(await migrate(root, 'status'), /no migrations/);
    assert.match(await migrate(root, 'make', 'teams'), /^created src.migrations.\d+-teams\.ts\n .*teams/);
    assert.match(await migrate(root, 'status'), /^pending \d+-teams\n$/);
    assert.match(await migrate(root, 'up'), /^applied \d+-teams\n$/);
    assert.match(await migrate(root, 'up'), /No migration is pending/);
    assert.match(await migrate(root, 'status'), /^applied \d+-teams +\d{4}-/);
    assert.match(await migrate(root, 'make', 'again'), /no migration was written/);

    const session = startRavel(root, ['console']);
    session.child.stdin.end(
      `(await teams.create({ name: 'Owls', motto: 'Who' })).id\nawait teams.count({ name: 'Owls' })`,
    );
    assert.equal((await session.exited).stdout, '1\n1\n');

    const [, fewer] = Object.values(esm('ts', 'name: field.string()'));
    fs.writeFileSync(path.join(root, 'src/modules/teams.ts'), fewer);
    assert.match((await ravel(root, 'migrate', 'make', 'drop')).stderr, /for you to decide:\n .*motto/);

    assert.match(await migrate(root, 'down'), /^undone \d+-teams\n$/);
    assert.match(await migrate(root, 'down'), /No migration has been applied/);
  });

  for (const [type, files, pattern] of [
    ['module', esm, /^export /m],
    ['commonjs', commonJs, /exports\b/],
  ]) {
    it(`writes JavaScript as ${type} for an app that is`, async () => {
      const root = project(
        { 'package.json': JSON.stringify({ type }), ...files('js', 'name: field.string()') },
        PACKAGES,
      );
      await migrate(root, 'make', 'teams');
      const [name] = filesIn(path.join(root, 'src/migrations'));
      assert.match(name, /\.js$/);
      assert.match(read(root, 'src/migrations', name), pattern);
      assert.match(await migrate(root, 'up'), /^applied/);
    });
  }

  it("makes Ravel's own tables, and leaves them out of migrations", async () => {
    const files = commonJs('js', 'name: field.string()');
    files['src/app.js'] += `const { decorate, idempotent, Resource, transaction } = Ravel;
      class Orders extends Resource { constructor() { super('/orders'); } post() {} }
      app.resource(decorate(Orders, [], { post: [idempotent, transaction] }));`;
    const root = project(files, PACKAGES);
    assert.match(await migrate(root, 'up'), /created the table ravel_idempotency\w*_v1/);
    assert.match(await migrate(root, 'make', 'teams'), /^created .*\n {2}Create the table teams\n$/);
    assert.doesNotMatch(await migrate(root, 'up'), /created/);
  });

  it('runs no closing hook, and no name leaves the folder', async () => {
    const hook = `const { decorate, preclose } = require('ravel');
      module.exports = decorate(class Hook { down() { console.log('closing'); } }, [], { down: [preclose] });`;
    const root = project(
      { ...commonJs('js', 'name: field.string()'), 'src/modules/hook.js': hook },
      PACKAGES,
    );
    const before = filesIn(root);
    const { stderr } = await ravel(root, 'migrate', 'make', '../../../out');
    assert.doesNotMatch(stderr, /closing/);
    for (const file of filesIn(root).filter((each) => !before.includes(each))) {
      assert.match(file, /^(shop\.db|src\/migrations\/[\w-]+\.js$)/);
    }
  });

  it("sees the Models of another copy of the package, and uses a project's migrations folder", async () => {
    const root = withOwnCopy({ ...commonJs('js', 'name: field.string()'), 'migrations/.keep': '' }, PACKAGES);
    assert.match(await migrate(root, 'make', 'teams'), /^created migrations.*\n .*teams/);
  });

  it('says why the database is unavailable', async () => {
    const port = await freePort();
    const app = `const app = (module.exports = new (require('ravel'))());
      new (require('ravel/providers/postgres').PostgresProvider)(app);
      app.set('postgres options', 'postgres://me:secret@127.0.0.1:${port}/shop');`;
    const { code, stderr } = await ravel(project({ 'app.js': app }, ['pg']), 'migrate', 'status');
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`ECONNREFUSED.*${port}`));
    assert.doesNotMatch(stderr, /secret/);
  });

  it('says when there is no such database', async () => {
    const none = await ravel(project(shop()), 'migrate', 'up');
    assert.equal(none.code, 1);
    assert.match(none.stderr, /provider/i);
    const other = await ravel(
      project(commonJs('js', 'a: field.int()'), PACKAGES),
      'migrate',
      'up',
      '--provider',
      'nope',
    );
    assert.equal(other.code, 1);
    assert.match(other.stderr, /nope/);
  });
});
