import assert from 'node:assert/strict';
import { bin } from '../../package.json';
import { client } from '../support/client';
import { runNode } from '../support/run';
import { freePort } from '../support/wait';
import { ADMIN, launch, npmStart } from './support';

describe('npm start', function () {
  this.timeout(120_000);

  it('serves the shop on PORT, keeps a logbook, and ends on SIGTERM', async () => {
    const port = await freePort();
    const { child, exited } = await npmStart({ PORT: String(port), RAVEL_ADMIN_PASSWORD: ADMIN.password });
    const site = client(port).browser();
    assert.match((await site.get('/')).text, /Things to try/);
    for (const path of ['/health/live', '/health/ready', '/openapi.json', '/docs'])
      assert.equal((await site.get(path)).status, 200, path);

    await site.post('/auth/login', { json: ADMIN });
    await site.patch('/products/1', { json: { price: 100 } });
    await site.patch('/products/2', { json: { price: -1 } });
    for (const quantity of [3, 99])
      await site.post('/orders', { json: { lines: [{ productId: 1, quantity }] } });
    child.kill('SIGTERM');

    const { code, stdout } = await exited;
    const lines = stdout.trim().split('\n').map(JSON.parse);
    assert.equal(code, 0);
    assert.deepEqual(
      lines.filter(({ name }) => name === 'logbook').map(({ message }) => message),
      [
        `The shop is open at http://localhost:${port}`,
        'admin did PATCH /products/1',
        'Order 1 came to 300 cents',
        'Closing, with 0 requests to finish',
        'Closed, with takings of 300 cents',
      ],
    );
  });

  it('fails, naming the port, when that is taken', async () => {
    const { port } = new URL((await npmStart()).url);
    const env = { PORT: port, RAVEL_HOST: '127.0.0.1' };
    const { code, stderr } = await runNode(['--import', 'tsx', 'examples/shop/main.ts'], { env });
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(port));
  });

  it('has an app.ts that the command line can check and list', async () => {
    const checked = await runNode([bin.ravel, 'check', 'examples/shop/app.ts']);
    assert.equal(checked.code, 0, checked.stdout + checked.stderr);
    const listed = await runNode([bin.ravel, 'routes', 'examples/shop/app.ts']);
    assert.match(listed.stdout, /POST +\/products .*authorize/);
  });
});

describe('the plain JavaScript example', function () {
  this.timeout(120_000);

  it('runs on Node alone, with its own rc file', async () => {
    const { url } = await launch('node examples/plain-js/main.js', { GREETING: 'Hei' });
    const site = client(Number(new URL(url).port));
    assert.deepEqual((await site.get('/greetings/Ada')).json, { text: 'Hei, Ada!', visits: 1 });
    assert.equal((await site.get('/greetings/Ada')).json.visits, 2);
    assert.equal((await site.get('/greetings/42')).status, 400);
    assert.equal((await site.get('/docs')).status, 404);
  });
});
