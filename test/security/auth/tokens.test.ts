import assert from 'node:assert/strict';
import { ApplicationError, authenticated } from 'ravel';
import sinon from 'sinon';
import { captureLogs } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { needsRedis, startRedis } from '../../support/redis';
import { serveAccounts } from '../../support/sign-in';
import { gate } from '../../support/wait';

const withToken = (token, client = 'phone') => ({
  headers: { 'x-auth-token': token, 'x-auth-client': client },
});
const withBearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

async function serveTokens(parts) {
  const site = await serveAccounts(parts);
  return {
    ...site,
    lookUp: sinon.stub(site.app.authenticationProviders()[0], 'credentialToProfile').callThrough(),
  };
}

function useClock(toFake) {
  const clock = sinon.useFakeTimers({ now: Date.now(), toFake });
  afterTest(() => clock.restore());
  return clock;
}

describe('token clients', () => {
  it('are known on every route, and get no cookie', async () => {
    const site = await serveTokens();
    const { text, headers } = await site.get('/me', withToken('key-0'));
    assert.deepEqual([text, headers['set-cookie']], ['root', undefined]);
    assert.deepEqual((await site.get('/status', withToken('key-1'))).json, { isSignedIn: true });
  });

  it('are looked up once for each client and token, until the expiry', async () => {
    const site = await serveTokens();
    const clock = useClock(['Date']);
    await Promise.all([1, 2, 3].map(() => site.get('/me', withToken('key-1'))));
    clock.tick(59_000);
    await site.get('/me', withToken('key-1'));
    await site.get('/me', withToken('key-1', 'watch'));
    clock.tick(2000);
    await site.get('/me', withToken('key-1'));
    assert.deepEqual(
      site.lookUp.args.map(([, client]) => client),
      ['phone', 'watch', 'phone'],
    );
  });

  it('are looked up each time when the answer has no expiry, or is a bare profile', async () => {
    const site = await serveTokens();
    for (const answer of [
      { profile: { id: 2 } },
      { profile: { id: 2 }, expiry: 0 },
      { profile: { id: 2 }, expiry: -1 },
      { id: 2 },
    ]) {
      site.lookUp.resolves(answer);
      assert.equal((await site.get('/me', withToken('t'))).text, 'bob');
    }
    assert.equal(site.lookUp.callCount, 4);
  });

  it('get 401, and no redirect, for a bad token, client or user, whatever their cookie', async () => {
    const site = await serveTokens();
    const [ann, logs] = [await site.signIn('ann'), captureLogs(site.app)];
    for (const options of [withToken('forged-token'), withToken('key-1', 'fridge'), withToken('key-9')]) {
      const { status, text } = await ann.get('/page', options);
      assert.deepEqual([status, text], [401, 'Sign in first.']);
    }
    assert.match(JSON.stringify(logs), /A token was refused/);
    assert.doesNotMatch(JSON.stringify(logs), /forged-token/);
  });

  it('get 401 for an answer that names nobody', async () => {
    const site = await serveTokens({ methods: { deserializeUser: () => ({ name: 'the first row' }) } });
    for (const answer of [undefined, { profile: null }, { profile: {} }, { profile: { id: null } }]) {
      site.lookUp.resolves(answer);
      assert.equal((await site.get('/me', withToken('t'))).status, 401);
    }
  });

  it('get 503 from a provider that says it is down, or never answers', async () => {
    const site = await serveTokens();
    site.lookUp.rejects(new ApplicationError.Unavailable('No answer about key-1.'));
    const { status, text } = await site.get('/me', withToken('key-1'));
    assert.deepEqual([status, text], [503, 'No answer about [token].']);

    const [asked, clock] = [gate(), useClock(['setTimeout', 'clearTimeout'])];
    site.lookUp.callsFake(() => new Promise(() => asked.open()));
    const response = site.get('/me', withToken('key-1'));
    await asked;
    clock.tick(10_000);
    assert.equal((await response).status, 503);
  });

  it('are registered only on routes that allow it', async () => {
    const methods = {
      deserializeUser: sinon.stub(),
      deserializeOrCreateUser: sinon.stub().resolves({ name: 'new' }),
    };
    const table = {
      'GET join/:team': [authenticated({ allowRegistration: true }), (ctx) => ctx.user.name],
      'GET join/closed': [authenticated, (ctx) => ctx.user.name],
    };
    const site = await serveTokens({ methods, table });
    for (const path of ['/join/red', '/JOIN/r%C3%A9d/?a=1'])
      assert.equal((await site.get(path, withToken('key-7'))).text, 'new');
    sinon.assert.notCalled(methods.deserializeUser);
    for (const path of ['/join/closed', '/join/Closed/', '/me'])
      assert.equal((await site.get(path, withToken('key-7'))).status, 401);
    assert.deepEqual(methods.deserializeOrCreateUser.args, [[{ id: 7 }], [{ id: 7 }]]);
  });

  describe('with Redis', () => {
    needsRedis();

    it('share an expiring entry that shows no token, and do without it when it is unreadable or down', async () => {
      const redis = await startRedis();
      const [one, two] = [
        await serveTokens({ params: redis.params }),
        await serveTokens({ params: redis.params }),
      ];
      const ask = async (site) => assert.equal((await site.get('/me', withToken('key-1'))).text, 'ann');
      await ask(one);
      await ask(two);
      assert.equal(two.lookUp.callCount, 0);
      const [key] = await redis.call('keys', '*');
      assert.match(key, /^ravel:profile:v1:[\w-]{43}$/);
      assert.ok((await redis.call('ttl', key)) > 0);
      await redis.call('set', key, '{');
      await ask(two);
      await redis.stop();
      await ask(two);
      assert.equal(two.lookUp.callCount, 2);
    });
  });
});

describe('bearer tokens', () => {
  function verifyToken(token) {
    if (token === 'expired') throw new ApplicationError.Authentication();
    if (token === 'crash') throw new Error('The database is down.');
    return token === 'good' && { name: 'cy' };
  }

  it('go to verifyToken', async () => {
    const site = await serveAccounts({ methods: { verifyToken } });
    assert.equal((await site.get('/me', withBearer('good'))).text, 'cy');
    assert.equal((await site.get('/me', { headers: { authorization: 'bearer  good' } })).text, 'cy');
    for (const options of [
      withBearer('bad'),
      withBearer('expired'),
      withBearer(''),
      { headers: { authorization: 'Basic good' } },
    ]) {
      const { status, headers } = await site.get('/me', options);
      assert.deepEqual([status, headers['www-authenticate']], [401, 'Bearer']);
    }
    assert.equal((await site.get('/me', withBearer('crash'))).status, 500);
  });

  it('are ignored by an app without verifyToken', async () => {
    const site = await serveAccounts();
    assert.equal((await site.get('/me', withBearer('good'))).status, 401);
    assert.equal((await (await site.signIn('ann')).get('/me', withBearer('good'))).text, 'ann');
  });
});
