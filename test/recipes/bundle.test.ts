import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { client } from '../support/client';
import { freshDatabase, needsDatabase } from '../support/databases';
import { folder, project, PROJECT } from '../support/folder';
import { readBlock } from '../support/recipes';
import { runNode, startNode } from '../support/run';
import { freePort, isListening, until } from '../support/wait';

describe("the manual's bundling recipe", function () {
  this.timeout(120_000);
  needsDatabase('postgres');

  it('gives one file that reaches PostgreSQL and serves the docs page, with no package beside it', async () => {
    const files = ['src/main.ts', 'bundle.mjs'].map((file) => [
      file,
      readBlock('docs/recipes/bundle.md', file),
    ]);
    const root = project(Object.fromEntries(files), ['esbuild', 'pg']);
    const { code, stderr } = await runNode(['bundle.mjs'], { cwd: root });
    assert.deepEqual([code, stderr], [0, '']);

    const cwd = folder({ 'app.cjs': fs.readFileSync(path.join(root, 'out/app.cjs')) });
    const [port, { options }] = await Promise.all([freePort(), freshDatabase('postgres')]);
    const env = {
      PORT: String(port),
      RAVEL_HOST: '127.0.0.1',
      RAVEL_POSTGRES_OPTIONS: options,
      NODE_PATH: '',
    };
    startNode(['app.cjs'], { cwd, env });
    await until(() => isListening(port), 60_000);

    const site = client(port);
    assert.deepEqual((await site.get('/answers')).json, [{ answer: 42 }]);
    assert.equal(
      (await site.get('/docs/openapi.json')).json.paths['/answers'].get.operationId,
      'Answers.getAll',
    );
    for (const name of ['swagger-ui-bundle.js', 'swagger-ui.css', 'favicon-32x32.png']) {
      const original = fs.readFileSync(path.join(PROJECT, 'node_modules/swagger-ui-dist', name));
      assert.ok((await site.get(`/docs/${name}`)).bytes.equals(original), name);
    }
  });
});
