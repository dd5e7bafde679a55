import assert from 'node:assert/strict';
import path from 'node:path';
import sinon from 'sinon';
import { openPage } from '../support/browser';
import { afterTest } from '../support/cleanup';
import { client } from '../support/client';
import { project } from '../support/folder';
import { readBlock } from '../support/recipes';
import { startNode } from '../support/run';
import { freePort, isListening, until } from '../support/wait';

const FILES = ['src/app.ts', 'web/index.html', 'web/main.js', 'web/vite.config.js'];

function recipe() {
  const files = Object.fromEntries(FILES.map((file) => [file, readBlock('docs/recipes/vite.md', file)]));
  const main = "import app from './app.js'; await app.start();";
  const root = project({ ...files, 'src/main.ts': main, 'package.json': '{ "type": "module" }' }, [
    'vite',
    'tsx',
  ]);
  return {
    root,
    web: { root: path.join(root, 'web'), cacheDir: path.join(root, '.vite'), logLevel: 'error' },
  };
}

async function startApp(cwd) {
  const port = await freePort();
  startNode(['--import=tsx', 'src/main.ts'], { cwd, env: { PORT: String(port), RAVEL_HOST: '127.0.0.1' } });
  await until(() => isListening(port), 60_000);
  return port;
}

/** The second visit is a write that carries the session cookie, which Ravel refuses from another origin. */
async function visitTwice(test, port) {
  const { page, problems } = await openPage(test);
  for (const visit of [1, 2]) {
    await page.goto(`http://127.0.0.1:${port}/orders/${visit}`);
    await page.getByText(`Visit ${visit}`).waitFor();
  }
  assert.deepEqual(problems, []);
}

describe("the manual's Vite recipe", function () {
  this.timeout(120_000);

  // Vite sets NODE_ENV, which later tests must not inherit.
  beforeEach(() => sinon.stub(process, 'env').value({ ...process.env }));

  it("works in development, through Vite's proxy", async function () {
    const { root, web } = recipe();
    process.env.PORT = String(await startApp(root));
    const { createServer } = await import('vite');
    const port = await freePort();
    const vite = await createServer({ ...web, server: { host: '127.0.0.1', port, strictPort: true } });
    afterTest(() => vite.close());
    await vite.listen();
    await visitTwice(this, port);
  });

  it('works in production, from the built files', async function () {
    const { root, web } = recipe();
    const { build } = await import('vite');
    await build(web);
    delete process.env.NODE_ENV;
    const port = await startApp(root);
    await visitTwice(this, port);
    for (const missing of ['/assets/gone.js', '/api/gone'])
      assert.equal((await client(port).get(missing, { headers: { accept: '*/*' } })).status, 404);
  });
});
