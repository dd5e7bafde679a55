import assert from 'node:assert/strict';
import { openPage, screenshot } from '../support/browser';
import { assertValidDocument, runTypedClient } from '../support/openapi-client';
import { execute, openOperation } from '../http/openapi/support';
import { ADMIN, openShop } from './support';

describe("the shop's OpenAPI document", function () {
  this.timeout(120_000);

  it('is valid, and has schemas for what each route takes and gives', async () => {
    const document = await (await openShop()).get('/openapi.json');
    await assertValidDocument(document);
    const isTyped = ({ content = {} } = {}) =>
      Object.values(content).some(({ schema }) => schema?.type ?? schema?.$ref ?? schema?.allOf);
    const operations = Object.entries(document.paths).flatMap(([path, item]) =>
      Object.entries(item).map(([verb, operation]) => ({ verb, path, ...operation })),
    );
    assert.equal(operations.length, 14);
    for (const { verb, path, requestBody, responses } of operations) {
      if (path === '/auth/logout') continue;
      if (['post', 'patch'].includes(verb)) assert.ok(isTyped(requestBody), `${verb} ${path} takes`);
      if (verb !== 'delete' && path !== '/auth/login')
        assert.ok(isTyped(responses[200] ?? responses[201]), `${verb} ${path} gives`);
    }
  });

  it('gives a typed client that compiles, and places an order', async () => {
    const shop = await openShop();
    const printed = await runTypedClient(
      await shop.get('/openapi.json'),
      shop.t.url,
      `
      const credentials = { username: 'ada', password: 'long enough' };
      const created = await client.POST('/auth/signup', { body: credentials });
      const signedIn = await fetch('${shop.t.url}/auth/login', {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(credentials),
      });
      assert.equal((await client.POST('/auth/login', { body: credentials })).response.status, 204);
      const headers = { cookie: signedIn.headers.getSetCookie().map((each) => each.split(';')[0]).join('; ') };

      const listed = await client.GET('/products', { params: { query: { sort: 'price', limit: 1 } } });
      const cheapest = listed.data![0]!;
      const body = { lines: [{ productId: cheapest.id, quantity: 2 }] };
      assert.equal((await client.POST('/orders', { body })).response.status, 401);
      const order = await client.POST('/orders', { body, headers });
      const after = await client.GET('/products/{id}', { params: { path: { id: cheapest.id } } });
      console.log(created.data?.user.role, cheapest.name.toUpperCase(), order.data?.total.toFixed(), after.data?.stock);

      // @ts-expect-error
      const refused = await client.POST('/orders', { body: { lines: [{ productId: 1 }] }, headers });
      assert.equal(typeof refused.error === 'object' && refused.error.errors?.[0]?.path, 'lines.0.quantity');
      // @ts-expect-error
      assert.equal(created.data?.user.passwordHash, undefined);
      `,
    );
    assert.equal(printed, 'customer LAGOON LINEN 1600 18\n');
  });

  it('is shown on a page that sends a request', async function () {
    const shop = await openShop();
    const { page, requested, problems } = await openPage(this);
    await page.goto(`${shop.t.url}/docs`);
    await page.getByText('Sign up', { exact: true }).click();
    await page.locator('textarea.body-param__text').fill('{ "username": "ada", "password": "long enough" }');
    await page.getByRole('button', { name: 'Execute' }).click();
    const answer = page.locator('.live-responses-table tbody');
    assert.match(await answer.innerText(), /201[^]*"name": "ada"/);
    await screenshot(page, 'shop-docs');

    assert.equal(await shop.t.resolve('users').count({ name: 'ada' }), 1);
    const elsewhere = requested.filter(
      (url) => !url.startsWith(`${shop.t.url}/`) && !url.startsWith('data:'),
    );
    assert.deepEqual([elsewhere, problems], [[], []]);
  });

  it('lets a visitor on a phone sign in, call a guarded route, filter a list and watch a stream', async function () {
    const shop = await openShop({ 'admin password': ADMIN.password });
    const { page, problems } = await openPage(this);
    await page.setViewportSize({ width: 375, height: 700 });
    await page.goto(`${shop.t.url}/docs`);
    assert.match(await page.locator('.opblock-tag').first().innerText(), /Sign-in/);

    const orders = await openOperation(page, 'GET /orders');
    await execute(orders, /401/);
    const login = await openOperation(page, 'POST /auth/login');
    await login.locator('textarea').fill(JSON.stringify(ADMIN));
    await execute(login, /204/);
    await execute(orders, /200/);

    const list = await openOperation(page, 'GET /products');
    const inputs = list.locator('tr[data-param-name]:visible');
    assert.equal(await inputs.count(), 13);
    await list.getByRole('button', { name: 'Show more filters' }).click();
    await list.getByPlaceholder('price[gte]').fill('2000');
    await list.getByPlaceholder('sort', { exact: true }).scrollIntoViewIfNeeded();
    const { y, height } = await list.getByRole('button', { name: 'Execute' }).boundingBox();
    assert.ok(y >= 0 && y + height <= 700, 'Execute is in view');
    assert.doesNotMatch(await execute(list, /Heather Silk/), /Merino/);

    const live = await openOperation(page, 'GET /products/live');
    await execute(live, /200[^]*This is a stream/);
    await shop.t.resolve('products').update(1, { name: '<b>Rust</b>' });
    await page.locator('#stream pre', { hasText: /event: updated[^]*<b>Rust<\/b>/ }).waitFor();
    await screenshot(page, 'shop-docs-stream');
    const dropped = page.waitForEvent('requestfailed');
    await page.locator('#stream').getByRole('button', { name: 'Close' }).click();
    assert.match((await dropped).url(), /products\/live/);
    assert.deepEqual(
      problems.filter((problem) => !problem.includes('401')),
      [],
    );
  });
});
