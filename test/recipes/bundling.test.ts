import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { client } from '../support/client';
import { describeDatabases, freshDatabase } from '../support/databases';
import { folder, PROJECT, project } from '../support/folder';
import { runNode, startNode } from '../support/run';
import { freePort, isListening, until } from '../support/wait';

function blockNamed(file) {
  const page = fs.readFileSync(path.join(PROJECT, 'docs/recipes/bundling.md'), 'utf8');
  return [...page.matchAll(/^```[jt]s\n(.*?)^```/gms)].find(([, text]) => text.startsWith(`// ${file}\n`))[1];
}

describeDatabases(
  'the bundling recipe',
  (kind) => {
    it('makes one file that serves its database and its docs page, with no node_modules', async function () {
      this.timeout(60_000);
      let main = blockNamed('main.ts');
      if (kind === 'mysql') {
        main = main
          .replaceAll('PostgresProvider', 'MySQLProvider')
          .replace('providers/postgres', 'providers/mysql');
        main = main.replace('{ rows }', '[rows]').replace('select now()', 'select now() as now');
      }
      const root = project({ 'main.ts': main, 'bundle.mjs': blockNamed('bundle.mjs') }, ['esbuild']);
      const built = await runNode(['bundle.mjs'], { cwd: root });
      assert.deepEqual([built.code, built.stderr], [0, '']);

      const port = await freePort();
      const env = {
        [`RAVEL_${kind.toUpperCase()}_OPTIONS`]: (await freshDatabase(kind)).options,
        RAVEL_KEYGRIP_KEYS: 'a-long-random-secret',
        RAVEL_HOST: '127.0.0.1',
        RAVEL_PORT: String(port),
        NODE_PATH: '',
      };
      const cwd = folder({ 'app.cjs': fs.readFileSync(path.join(root, 'out/app.cjs')) });
      const running = startNode(['app.cjs'], { cwd, env });
      await until(() => running.child.exitCode !== null || isListening(port), 30_000);
      assert.equal(running.child.exitCode, null, running.stdout + running.stderr.slice(-2000));

      const site = client(port);
      assert.ok(Date.parse((await site.get('/time')).json.now), running.stdout);
      const files = [...(await site.get('/docs')).text.matchAll(/(?:src|href|data-url)="([^"]+)"/g)];
      assert.ok(files.length >= 4);
      for (const [, url] of files) assert.equal((await site.get(url)).status, 200, url);
    });
  },
  ['postgres', 'mysql'],
);
