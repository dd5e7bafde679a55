import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { LocalProvider } from 'ravel/providers/local';
import { OidcProvider } from 'ravel/providers/oidc';
import { Players, resource, start } from '../../models/support';
import { createApp, serveOne } from '../../support/app';
import { openPage } from '../../support/browser';
import { PROJECT } from '../../support/folder';
import { needsNginx, startNginx } from '../../support/nginx';
import { FORM, serveAccounts } from '../../support/sign-in';
import { CLIENT, startIssuer } from '../../support/sign-in-servers';
import { freePort } from '../../support/wait';

const params = { 'base path': '/shop' };

const manual = fs.readFileSync(path.join(PROJECT, 'docs/deployment.md'), 'utf8');
const [location] = /^location \/shop\/ \{.*?^\}/ms.exec(manual);

/** Puts nginx before the site, configured as the manual says. */
const behindNginx = async (site, port = undefined) =>
  startNginx(port ?? (await freePort()), `${location.replace('8080', site.port)} location / { return 418; }`);

describe("'base path'", () => {
  it('goes before a path, and before no other URL', () => {
    const app = createApp({ params: { 'base path': '/a/b/' } });
    const urls = ['/', '/x?y=1', 'x', '//host/x', 'https://host/x'];
    assert.deepEqual(
      urls.map((url) => app.publicPath(url)),
      ['/a/b/', '/a/b/x?y=1', ...urls.slice(2)],
    );
    assert.equal(app.set('base path', '/').publicPath('/x'), '/x');
    for (const wrong of ['api', '//host', 'https://host/api', '/a?b', '/a b', '/a"b', '/é'])
      assert.throws(() => app.set('base path', wrong), { reason: 'RAVEL_PARAMETER_INVALID' });
  });

  it("is where redirect('back') leads when there is no referrer", async () => {
    const site = await serveOne('GET', (ctx) => ctx.redirect('back'), { params });
    assert.equal((await site.get('/x')).headers.location, '/shop/');
  });

  it("stays the app's own, if the app registers that name", async () => {
    const site = await serveOne('POST', () => ({ id: 1 }), {
      setup: (app) => app.registerParameter('base path', true, '/files'),
    });
    assert.equal((await site.post('/x')).headers.location, '/x/1');
  });
});

describe("'base path' behind nginx", function () {
  this.timeout(60_000);
  needsNginx();

  it('is in Location and in next links', async () => {
    const proxy = await behindNginx(
      await start('sqlite', { params, routes: [resource('/players', Players)] }),
    );
    for (const name of ['Ann', 'Bob']) {
      const { headers } = await proxy.post('/shop/players', { json: { name } });
      assert.equal((await proxy.get(headers.location)).json.name, name);
    }
    const [, next] = /<(.*)>/.exec((await proxy.get('/shop/players?limit=1')).headers.link);
    assert.equal((await proxy.get(next)).json[0].name, 'Bob');
  });

  it('is in the redirects of signing in and out', async () => {
    const browser = (
      await behindNginx(await serveAccounts({ params, provider: (app) => new LocalProvider(app) }))
    ).browser();
    const post = async (action, body) =>
      (await browser.post(`/shop/auth/${action}`, { headers: FORM, body })).headers.location;
    assert.equal((await browser.get('/shop/page?tab=2')).headers.location, '/shop/login');
    assert.equal(await post('login', 'username=ann&password=wrong'), '/shop/login');
    assert.equal(await post('login', 'username=ann&password=secret-pw'), '/shop/page?tab=2');
    assert.equal(await post('logout', 'a=1'), '/shop/login');
    assert.equal(await post('login', 'username=ann&password=secret-pw'), '/shop/');
  });

  it("is in a classic provider's redirect to the 'app route'", async () => {
    const proxy = await behindNginx(await serveAccounts({ params }));
    const { headers } = await proxy.post('/shop/enter', { json: { username: 'ann', password: 'secret-pw' } });
    assert.equal(headers.location, '/shop/');
  });

  it('is in the callback that an OpenID issuer has registered', async () => {
    const port = await freePort();
    const issuer = await startIssuer(`http://127.0.0.1:${port}/shop/auth/corp/callback`);
    const site = await serveAccounts({
      provider: (app) => new OidcProvider(app, 'corp'),
      methods: { verify: () => ({ id: 1 }) },
      params: {
        ...params,
        'corp client id': CLIENT.id,
        'corp client secret': CLIENT.secret,
        'corp issuer': issuer.url,
      },
    });
    const browser = (await behindNginx(site, port)).browser();
    const callback = await issuer.visit((await browser.get('/shop/auth/corp')).headers.location);
    assert.equal((await browser.get(callback)).headers.location, '/shop/');
    assert.equal((await browser.get('/shop/me')).text, 'ann');
  });

  it('lets the docs page load, and call the API', async function () {
    const proxy = await behindNginx(
      await serveOne('GET', () => 'the answer', { params: { ...params, 'docs path': '/docs' } }),
    );
    assert.deepEqual((await proxy.get('/shop/docs/openapi.json')).json.servers, [{ url: '/shop' }]);
    const { page, problems } = await openPage(this);
    await page.goto(`http://127.0.0.1:${proxy.port}/shop/docs`);
    await page.click('.opblock-summary-control');
    await page.click('button.execute');
    await page.getByText('the answer').waitFor();
    assert.deepEqual(problems, []);
  });
});
