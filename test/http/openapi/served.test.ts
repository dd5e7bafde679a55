import assert from 'node:assert/strict';
import { createApp, serve } from '../../support/app';
import { openPage, screenshot } from '../../support/browser';
import { folder } from '../../support/folder';
import { assertValidDocument, runTypedClient } from '../../support/openapi-client';
import { LIBRARY } from './library';
import { execute, openOperation, routesWith } from './support';

describe('the served document', () => {
  it('is off by default', async () => {
    const site = await serve();
    assert.deepEqual(
      [(await site.get('/openapi.json')).status, (await site.get('/docs')).status],
      [404, 404],
    );
  });

  it('is what app.openapi() gives, and answers 304', async () => {
    const site = await serve({ ...LIBRARY, params: { 'openapi path': '/spec' } });
    const { json, headers } = await site.get('/spec');
    assert.deepEqual(
      [json, headers['content-type']],
      [site.app.openapi(), 'application/json; charset=utf-8'],
    );
    assert.equal((await site.get('/spec', { headers: { 'if-none-match': headers.etag } })).status, 304);
  });

  it('fails init() when a route has its path', async () => {
    const app = createApp({ routes: [routesWith({ 'GET docs': [] })], params: { 'docs path': '/docs' } });
    await assert.rejects(app.init(), { reason: 'RAVEL_DUPLICATE_ROUTE', message: /'docs path' parameter/ });
  });

  it('gives a typed client that compiles and calls the app', async function () {
    this.timeout(120_000);
    const site = await serve(LIBRARY);
    const document = (await site.get('/openapi.json')).json;
    await assertValidDocument(document);
    const printed = await runTypedClient(
      document,
      `http://127.0.0.1:${site.port}`,
      `
      const shelf = { name: 'top', within: { name: 'hall' } };
      const added = await client.POST('/books', { body: { title: 'Tides', tags: ['sea'], shelf } });
      const book: components['schemas']['Book'] = added.data!;
      assert.deepEqual(book, { id: 1, title: 'Tides', tags: ['sea'], shelf, addedAt: '1970-01-01T00:00:00.000Z' });

      const listed = await client.GET('/books', { params: { query: { tag: ['sea'] } } });
      console.log(listed.data?.[0]?.shelf?.within?.name.toUpperCase());

      const missing = await client.GET('/books/{id}', { params: { path: { id: 2 } } });
      assert.equal(typeof missing.error === 'object' && missing.error.detail, 'No such book.');

      const loan = { params: { path: { id: '1' } }, body: { days: 7 } };
      assert.equal((await client.POST('/books/{id}/loans', loan)).response.status, 401);
      const lent = await client.POST('/books/{id}/loans', { ...loan, headers: { authorization: 'Bearer good' } });
      assert.equal(lent.data?.days.toFixed(1), '7.0');

      // @ts-expect-error
      const refused = await client.POST('/books', { body: { title: 5 } });
      assert.equal(typeof refused.error === 'object' && refused.error.errors?.[0]?.path, 'title');
      // @ts-expect-error
      book.cost;
      // @ts-expect-error
      await client.DELETE('/books/{id}', { params: { path: { id: 1 } } });
      `,
    );
    assert.equal(printed, 'HALL\n');
  });
});

describe('the docs page', () => {
  it('has a document of its own without openapi path, and escapes its title', async () => {
    const root = folder({ 'package.json': JSON.stringify({ name: '</title><b>' }) });
    const site = await serve({ root, params: { 'docs path': '/api/docs/' } });
    const { text, headers } = await site.get('/api/docs');
    assert.match(headers['content-security-policy'], /default-src 'self'/);
    assert.doesNotMatch(text, /<b>/);
    const links = [...text.matchAll(/(?:src|href|data-url)="([^"]+)"/g)].map(([, link]) => link);
    const answers = await Promise.all(links.map((link) => site.get(link)));
    assert.deepEqual(
      answers.map(({ status, headers }) => `${status} ${headers['content-type'].split(';')[0]}`),
      ['image/png', 'text/css', 'application/json', 'text/javascript', 'text/javascript'].map(
        (type) => `200 ${type}`,
      ),
    );
    assert.equal((await site.get('/api/docs/package.json')).status, 404);
  });

  it('sends a request from a browser, and loads nothing from elsewhere', async function () {
    this.timeout(120_000);
    const site = await serve(LIBRARY);
    const { page, requested, problems } = await openPage(this);
    const origin = `http://127.0.0.1:${site.port}`;
    await page.goto(`${origin}/docs`);
    await page.getByText('Add a book').click();
    await page.locator('textarea.body-param__text').fill('{ "title": "Tides" }');
    await page.getByRole('button', { name: 'Execute' }).click();
    const answer = page.locator('.live-responses-table tbody');
    await answer.waitFor();
    await screenshot(page, 'docs-page');

    assert.match(await answer.innerText(), /201[^]*"title": "Tides"/);
    assert.equal((await site.get('/books/1')).json.title, 'Tides');
    assert.deepEqual(
      requested.filter((url) => !url.startsWith(`${origin}/`) && !url.startsWith('data:')),
      [],
    );
    assert.deepEqual(problems, []);
  });

  it('sends a token of any scheme, and asks for no cookie', async function () {
    this.timeout(120_000);
    const site = await serve({
      ...LIBRARY,
      params: { ...LIBRARY.params, 'token schemes': ['Bearer', 'Token'] },
    });
    const { page } = await openPage(this);
    for (const [index, token] of ['good', 'Token good'].entries()) {
      await page.goto(`http://127.0.0.1:${site.port}/docs`);
      await page.getByRole('button', { name: 'Authorize', exact: true }).click();
      await page.getByText('Send the token as "Token <token>".').waitFor();
      const forms = page.locator('.modal-ux form:has(input)');
      assert.equal(await forms.count(), 2);
      await forms.nth(index).locator('input').fill(token);
      await forms.nth(index).locator('button[type=submit]').click();
      await page.locator('.close-modal').click();
      const loan = await openOperation(page, 'POST /books/{id}/loans');
      await loan.getByPlaceholder('id').fill('1');
      await loan.locator('textarea').fill('{ "days": 7 }');
      await execute(loan, /201[^]*"reader": 1/);
    }
  });
});
