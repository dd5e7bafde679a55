import assert from 'node:assert/strict';
import { GitHubProvider } from 'ravel/providers/github';
import { GoogleProvider } from 'ravel/providers/google';
import { OidcProvider } from 'ravel/providers/oidc';
import sinon from 'sinon';
import { captureLogs, createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { accounts, copyOf, serveAccounts } from '../../support/sign-in';
import { CLIENT, answering, startGitHub, startIssuer } from '../../support/sign-in-servers';
import { failureOf } from '../../support/wait';

const ORIGIN = 'https://shop.example';
const PROVIDERS = {
  github: (app) => new GitHubProvider(app),
  google: (app) => new GoogleProvider(app),
  corp: (app) => new OidcProvider(app, 'corp'),
};

/** An app, and a loopback server in the identity provider's place. `begin` goes there, and gives the way back. */
async function serveFlow(name, { options = {}, params = {}, settings = {} } = {}) {
  const isGitHub = name === 'github';
  const server = isGitHub
    ? await startGitHub()
    : await startIssuer(`${ORIGIN}/auth/${name}/callback`, settings);
  const verify = sinon.stub().returns({ id: 1 });
  const site = await serveAccounts({
    provider: PROVIDERS[name],
    methods: { verify },
    params: {
      [`${name} client id`]: CLIENT.id,
      [`${name} client secret`]: CLIENT.secret,
      [`${name} auth callback url`]: `${ORIGIN}/`,
      [`${name} options`]: {
        ...(isGitHub && { authorizationURL: `${server.url}/login/oauth/authorize` }),
        ...options,
      },
      ...(!isGitHub && { [`${name} issuer`]: server.url }),
      ...params,
    },
  });
  const browser = site.browser();
  const begin = async (who = browser) => server.visit((await who.get(`/auth/${name}`)).headers.location);
  const signIn = async () => browser.get(await begin());
  return {
    site,
    server,
    browser,
    verify,
    begin,
    signIn,
    tokenPath: isGitHub ? '/login/oauth/access_token' : '/token',
  };
}

async function assertRefused(browser, callback) {
  assert.equal((await browser.get(callback)).headers.location, '/login', callback);
  assert.equal((await browser.get('/me')).status, 401);
}

function useDate() {
  const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date'] });
  afterTest(() => clock.restore());
  return clock;
}

const appWith = (name, params) =>
  createApp({ modules: { accounts: accounts().Accounts }, setup: PROVIDERS[name], params });

for (const name of Object.keys(PROVIDERS)) {
  describe(`signing in with ${name}`, function () {
    this.timeout(30_000);

    it('ends on the page that was asked for, in a new session, and logs no secret', async () => {
      const { site, browser, verify, begin } = await serveFlow(name, { params: { 'request log': true } });
      const logs = captureLogs(site.app);
      await browser.get('/page?tab=2');
      const callback = await begin();
      const before = copyOf(browser);
      const { headers } = await browser.get(callback, { headers: { 'sec-fetch-site': 'cross-site' } });
      assert.equal(headers.location, '/page?tab=2');
      assert.deepEqual((await browser.get('/session')).json, { passport: { user: 1 } });
      assert.equal((await before.get('/me')).status, 401);
      const [provider, accessToken, refreshToken, profile] = verify.firstCall.args;
      assert.deepEqual(
        [provider, refreshToken, profile.provider, profile.displayName],
        [name, undefined, name, 'Ann'],
      );
      assert.equal(profile.id, name === 'github' ? '583' : 'u-1');
      for (const secret of [
        accessToken,
        CLIENT.secret,
        browser.jar.get('koa.sid'),
        /code=([^&]+)/.exec(callback)[1],
      ])
        assert.ok(!JSON.stringify(logs).includes(secret));
    });

    it('keeps the session of a sign-in under way for an hour, and a signed-in one in full', async () => {
      const { browser, signIn } = await serveFlow(name);
      const hoursOf = ({ headers }) =>
        Math.round(
          (Date.parse(/expires=([^;]+)/.exec(headers['set-cookie'][0])[1]) - Date.now()) / 3_600_000,
        );
      assert.deepEqual(
        [hoursOf(await browser.get(`/auth/${name}`)), hoursOf(await browser.get(`/auth/${name}?code=x`))],
        [1, 1],
      );
      assert.equal(hoursOf(await signIn()), 400 * 24);
    });

    it('goes back to the login route when consent is refused, or verify refuses', async () => {
      const { server, browser, verify, begin } = await serveFlow(name);
      verify.returns(false);
      await assertRefused(browser, await begin());
      server.consents = false;
      await assertRefused(browser, await begin());
      sinon.assert.calledOnce(verify);
    });

    it("refuses a state that is wrong, missing or another browser's, and a missing code", async () => {
      const { site, browser, verify, begin } = await serveFlow(name);
      await assertRefused(browser, (await begin()).replace('state=', 'state=x'));
      await assertRefused(browser, (await begin()).replace('state=', 'other='));
      await assertRefused(browser, (await begin()).replace('code=', 'other='));
      await assertRefused(browser, await begin(site.browser()));
      await assertRefused(site.browser(), await begin());
      sinon.assert.notCalled(verify);
    });

    it('refuses a replay', async () => {
      const { browser, verify, begin } = await serveFlow(name);
      const callback = await begin();
      const before = copyOf(browser);
      await browser.get(callback);
      await assertRefused(before, callback);
      assert.equal((await browser.get(callback)).headers.location, '/login');
      sinon.assert.calledOnce(verify);
    });

    it('refuses an expired code', async () => {
      const { server, browser, begin } = await serveFlow(name);
      const callback = await begin();
      server.codes?.clear();
      useDate().tick(11 * 60_000);
      await assertRefused(browser, callback);
    });

    it('gives 503 when the token endpoint fails, with none of its words, and recovers', async () => {
      const { site, server, signIn, tokenPath } = await serveFlow(name);
      const logs = captureLogs(site.app);
      for (const fault of [
        answering(500, { error: 'leaked-words' }),
        answering(401, { error: 'invalid_client', error_description: 'leaked-words' }),
        answering(200, 'x'.repeat(2 ** 20)),
        (_request, response) => response.end('<html>leaked-words'),
        (_request, response) => response.writeHead(302, { location: '/elsewhere' }).end(),
        (request) => request.destroy(),
      ]) {
        server.faults[tokenPath] = fault;
        const { status, text } = await signIn();
        assert.equal(status, 503, String(fault));
        assert.doesNotMatch(text + JSON.stringify(logs), /leaked-words|the-client-secret/);
      }
      delete server.faults[tokenPath];
      assert.equal((await signIn()).headers.location, '/');
    });

    it('gives 503 when the token endpoint hangs', async () => {
      const { site, server, browser, begin, tokenPath } = await serveFlow(name, {
        options: { timeout: 1500 },
      });
      const [callback, logs] = [await begin(), captureLogs(site.app, 'error')];
      server.faults[tokenPath] = (_request, response) => response.writeHead(200).write('{');
      assert.equal((await browser.get(callback)).status, 503);
      assert.match(JSON.stringify(logs), /no answer within 1500 ms/);
    });

    it('gives 500 when verify fails', async () => {
      const { verify, signIn } = await serveFlow(name);
      verify.rejects(new Error('down'));
      assert.equal((await signIn()).status, 500);
    });

    it('names every missing parameter at listen(), and a bad callback url at init()', async () => {
      const app = await appWith(name).init();
      assert.match(
        (await failureOf(() => app.listen())).message,
        new RegExp(`'${name} client id'.*'${name} client secret'`),
      );
      await assert.rejects(
        appWith(name, { [`${name} auth callback url`]: 'shop.example' }).init(),
        /must be the app's origin/,
      );
    });
  });
}

describe('GitHubProvider', () => {
  it("goes to github.com by default, with a state, and comes back to the request's own origin", async () => {
    const params = {
      'github client id': 7,
      'github client secret': 's',
      'github auth path': '/go',
      'github auth callback path': '/back',
    };
    const site = await serveAccounts({ provider: PROVIDERS.github, params });
    const { origin, pathname, searchParams } = new URL((await site.get('/go')).headers.location);
    assert.equal(origin + pathname, 'https://github.com/login/oauth/authorize');
    assert.deepEqual(
      [searchParams.get('client_id'), searchParams.get('redirect_uri')],
      ['7', `http://127.0.0.1:${site.port}/back`],
    );
    assert.ok(searchParams.get('state').length >= 20);
  });

  it('gives verified addresses alone, the primary first', async () => {
    const { verify, signIn } = await serveFlow('github', { options: { scope: 'read:user, user:email' } });
    await signIn();
    assert.deepEqual(
      verify.firstCall.args[3].emails.map(({ value }) => value),
      ['ann@example.com', 'other@example.com'],
    );
  });

  it('gives 503 for a profile or addresses that make no sense', async () => {
    const { server, verify, signIn } = await serveFlow('github', { options: { scope: ['user:email'] } });
    for (const [path, body] of [
      ['/api/v3/user/emails', [null]],
      ['/api/v3/user', { login: 'no id' }],
    ]) {
      server.faults[path] = answering(200, body);
      assert.equal((await signIn()).status, 503);
    }
    sinon.assert.notCalled(verify);
  });

  it('refuses a plain URL, and any way of turning the state off', () => {
    for (const options of [{ tokenURL: 'http://git.example/token' }, { state: false }, { timeout: 0 }])
      assert.throws(() => appWith('github', { 'github options': options }), {
        reason: 'RAVEL_PARAMETER_INVALID',
      });
  });
});

describe('OidcProvider', function () {
  this.timeout(30_000);

  it('asks with PKCE and a nonce, and passes on the claims and a refresh token', async () => {
    const options = {
      scope: ['email', 'profile', 'offline_access'],
      parameters: { prompt: 'consent', state: 'fixed' },
    };
    const { server, browser, verify } = await serveFlow('corp', { options });
    const { location } = (await browser.get('/auth/corp')).headers;
    const query = new URL(location).searchParams;
    assert.deepEqual(
      [query.get('scope'), query.get('code_challenge_method')],
      ['openid email profile offline_access', 'S256'],
    );
    for (const key of ['state', 'nonce']) assert.ok(query.get(key).length >= 40);
    await browser.get(await server.visit(location));
    const [, , refreshToken, { emails, photos }] = verify.firstCall.args;
    assert.deepEqual(
      [typeof refreshToken, emails, photos],
      ['string', [{ value: 'ann@example.com', verified: true }], [{ value: '/ann.png' }]],
    );
  });

  it('lets either of two tabs finish', async () => {
    const { browser, begin } = await serveFlow('corp');
    for (const callback of [await begin(), await begin()])
      assert.equal((await browser.get(callback)).headers.location, '/');
  });

  it('refuses an ID token with another nonce, or a bad signature', async () => {
    const { server, browser, begin } = await serveFlow('corp');
    await assertRefused(
      browser,
      await server.visit((await browser.get('/auth/corp')).headers.location.replace('nonce=', 'nonce=x')),
    );
    server.provider.use(async (ctx, next) => {
      await next();
      if (ctx.path === '/token') ctx.body.id_token = ctx.body.id_token.replace(/[^.]+$/, 'A'.repeat(342));
    });
    await assertRefused(browser, await begin());
  });

  it('ignores user info about someone else, and gives 503 when it is down', async () => {
    const { server, verify, signIn } = await serveFlow('corp');
    server.faults['/me'] = answering(200, { sub: 'u-2', email: 'other@example.com' });
    await signIn();
    assert.deepEqual([verify.firstCall.args[3].id, verify.firstCall.args[3].emails], ['u-1', []]);
    server.faults['/me'] = answering(502, {});
    assert.equal((await signIn()).status, 503);
  });

  it('works with an issuer that takes Basic authentication alone, and has no user info', async () => {
    const settings = {
      clientAuthMethods: ['client_secret_basic'],
      features: { devInteractions: { enabled: false }, userinfo: { enabled: false } },
    };
    assert.equal((await (await serveFlow('corp', { settings })).signIn()).headers.location, '/');
  });

  describe('client authentication', () => {
    /** Makes the token endpoint accept one method alone, and gives the list of methods that reach it. */
    function acceptOnly({ provider }, accepted, refuse = undefined) {
      const seen = [];
      provider.use(async (ctx, next) => {
        if (ctx.path !== '/token') return next();
        seen.push(ctx.get('authorization') ? 'basic' : 'post');
        if (seen.at(-1) === accepted) return next();
        if (refuse) return refuse(ctx, next);
        Object.assign(ctx, { status: 401, body: { error: 'invalid_client' } });
      });
      return seen;
    }

    for (const [name, refuse] of Object.entries({
      invalid_client: undefined,
      'a 400': (ctx) => Object.assign(ctx, { status: 400, body: { error: 'unauthorized_client' } }),
      'a challenge': (ctx) => Object.assign(ctx, { status: 401 }).set('WWW-Authenticate', 'Basic realm="id"'),
      'a page': (ctx) => Object.assign(ctx, { status: 401, body: '<html>No' }),
    })) {
      it(`turns to Basic, and stays with it, when a posted secret gets ${name}`, async () => {
        const { server, signIn } = await serveFlow('corp');
        const seen = acceptOnly(server, 'basic', refuse);
        assert.deepEqual([(await signIn()).headers.location, (await signIn()).headers.location], ['/', '/']);
        assert.deepEqual(seen, ['post', 'basic', 'basic']);
      });
    }

    it('works from the second sign-in where a refused attempt uses up the code', async () => {
      const { server, signIn } = await serveFlow('corp');
      acceptOnly(server, 'basic', async (ctx, next) => {
        await next();
        Object.assign(ctx, { status: 401, body: { error: 'invalid_client' } });
      });
      assert.deepEqual(
        [(await signIn()).headers.location, (await signIn()).headers.location],
        ['/login', '/'],
      );
    });

    it('keeps posting the secret where that is accepted, even after a bad code', async () => {
      const { server, browser, begin, signIn } = await serveFlow('corp');
      const seen = acceptOnly(server, 'post');
      await assertRefused(browser, (await begin()).replace('code=', 'code=x'));
      assert.equal((await signIn()).headers.location, '/');
      assert.deepEqual(seen, ['post', 'post']);
    });

    for (const [method, status] of Object.entries({ basic: 302, post: 503 })) {
      it(`uses client_secret_${method} alone when the option names it`, async () => {
        const options = { tokenEndpointAuthMethod: `client_secret_${method}` };
        const { server, signIn } = await serveFlow('corp', { options });
        const seen = acceptOnly(server, 'basic');
        assert.deepEqual([(await signIn()).status, seen], [status, [method]]);
      });
    }

    it('refuses an unknown method', () => {
      assert.throws(
        () => appWith('corp', { 'corp options': { tokenEndpointAuthMethod: 'basic' } }),
        /'client_secret_basic' or 'client_secret_post'/,
      );
    });
  });

  describe('max_age', () => {
    const options = { parameters: { max_age: '300' } };

    it('accepts a recent authentication, and refuses one that has grown too old', async () => {
      const settings = { ttl: { AuthorizationCode: 3600 } };
      const { site, browser, begin } = await serveFlow('corp', { options, settings });
      const other = site.browser();
      const [early, late] = [await begin(other), await begin()];
      const clock = useDate();
      clock.tick(200_000);
      assert.equal((await other.get(early)).headers.location, '/');
      clock.tick(200_000);
      const logs = captureLogs(site.app);
      await assertRefused(browser, late);
      assert.match(JSON.stringify(logs), /too much time has elapsed/);
    });

    for (const maxAge of ['300', '0', 0]) {
      it(`refuses a sign-in from whose URL a max_age of ${JSON.stringify(maxAge)} was removed`, async () => {
        const { server, browser, signIn } = await serveFlow('corp', {
          options: { parameters: { max_age: maxAge } },
        });
        const url = new URL((await browser.get('/auth/corp')).headers.location);
        assert.equal(url.searchParams.get('max_age'), String(maxAge));
        url.searchParams.delete('max_age');
        await assertRefused(browser, await server.visit(url.href));
        assert.equal((await signIn()).headers.location, '/');
      });
    }

    it('must be whole seconds', () => {
      for (const value of ['5m', '-1', '', 1.5])
        assert.throws(
          () => appWith('corp', { 'corp options': { parameters: { max_age: value } } }),
          /max_age/,
        );
    });
  });

  it('starts while the issuer is down, gives 503 meanwhile, and recovers', async () => {
    const { server, browser, signIn } = await serveFlow('corp');
    const path = '/.well-known/openid-configuration';
    for (const fault of [
      (request) => request.destroy(),
      answering(404, {}),
      answering(200, { issuer: 'https://other.example' }),
    ]) {
      server.faults[path] = fault;
      assert.deepEqual(
        [(await browser.get('/auth/corp')).status, (await browser.get('/plain')).status],
        [503, 200],
      );
    }
    delete server.faults[path];
    assert.equal((await signIn()).headers.location, '/');
  });

  it('takes an http: issuer on loopback only, whenever it is set', async () => {
    const client = { 'corp client id': 'a', 'corp client secret': 'b' };
    for (const issuer of [
      'http://id.example',
      'http://127.0.0.1.example',
      'http://localhost@id.example',
      'ftp://localhost',
      'id.example',
    ])
      await assert.rejects(
        appWith('corp', { ...client, 'corp issuer': issuer }).init(),
        /'corp issuer' must be an https: URL/,
      );
    for (const issuer of ['https://id.example', 'http://localhost:1', 'http://[::1]:1'])
      await appWith('corp', { ...client, 'corp issuer': issuer }).init();
    const late = await appWith('corp', client).init();
    await assert.rejects(late.set('corp issuer', 'http://id.example').listen(), /must be an https: URL/);
  });

  it("is named 'oidc' by default, and Google's issuer is known", () => {
    assert.equal(new OidcProvider(createApp()).name, 'oidc');
    assert.equal(appWith('google').get('google issuer'), 'https://accounts.google.com');
  });
});
