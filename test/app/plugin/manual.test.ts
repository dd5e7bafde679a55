import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { Module, transaction } from 'ravel';
import { createApp } from '../../support/app';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';
import { loadBlock } from '../../support/recipes';
import { ravel } from '../../tools/cli/ravel';

const load = () => loadBlock('docs/plugins.md', 'once.ts', ['kysely', 'better-sqlite3']);

describeDatabases('the plugin that the manual builds', (kind) => {
  it('commits a task once, though it fails at first and replicas then race', async () => {
    const { once, Tasks } = load().exports;
    const database = await freshDatabase(kind);
    await database.query('create table effects (n integer)');
    let isFailing = true;
    class Upgrades extends Module {
      @once({ name: 'fill' }) @transaction async fill() {
        await sql(this.db.current(), 'insert into effects values (1)');
        if (isFailing) throw new Error('Not yet.');
      }
    }
    const start = () => createApp({ modules: { upgrades: Upgrades }, setup: database.register }).start();

    await assert.rejects(start(), /Not yet/);
    isFailing = false;
    const [app] = await Promise.all([start(), start(), start()]);
    assert.equal((await database.query('select * from effects')).length, 1);
    assert.deepEqual([await app.resolve(Tasks).finished(), app.describe().once], [['fill'], ['fill']]);
  });
});

describe('the plugin that the manual builds, at the command line', () => {
  it('has its table made by a migration, and its command found through a scanned file', async () => {
    const { root } = load();
    fs.mkdirSync(path.join(root, 'modules'));
    const write = (name, text) => fs.writeFileSync(path.join(root, name), text);
    write(
      'app.js',
      `const app = (module.exports = new (require('ravel'))().modules('./modules'));
       new (require('ravel/providers/sqlite').SQLiteProvider)(app);
       app.set('sqlite options', { filename: 'app.db' });`,
    );
    write(
      'modules/upgrades.js',
      `const { decorate, Module, transaction } = require('ravel');
       class Upgrades extends Module { fill() {} }
       module.exports = decorate(Upgrades, [], { fill: [require('../block.cjs').once, transaction] });`,
    );

    write('package.json', '{}');

    const migrated = await ravel(root, 'migrate', 'up');
    assert.match(migrated.stdout + migrated.stderr, /once_tasks_v1/);
    new (require('better-sqlite3'))(path.join(root, 'app.db'))
      .exec("insert into once_tasks_v1 values ('old')")
      .close();
    const listed = await ravel(path.dirname(root), 'once', 'list', path.join(path.basename(root), 'app.js'));
    assert.deepEqual([listed.stdout, listed.code], ['old\n', 0], listed.stderr);
    const misspelt = await ravel(root, 'onec');
    assert.deepEqual([misspelt.code, /Did you mean once/.test(misspelt.stderr)], [1, true]);
  });
});
