import assert from 'node:assert/strict';
import { scryptSync } from 'node:crypto';
import { ApplicationError } from 'ravel';
import { LocalProvider, hashPassword, verifyPassword } from 'ravel/providers/local';
import sinon from 'sinon';
import { captureLogs, createApp } from '../../support/app';
import { needsRedis, startRedis } from '../../support/redis';
import { FORM, copyOf, serveAccounts } from '../../support/sign-in';

const serveLocal = (parts) => serveAccounts({ provider: (app) => new LocalProvider(app), ...parts });
const attempt = (browser, username, password, address = '192.0.2.1') =>
  browser.post('/auth/login', { json: { username, password }, headers: { 'x-forwarded-for': address } });
const submit = async (browser, path, body) =>
  (await browser.post(path, { body, headers: FORM })).headers.location;

describe('LocalProvider', () => {
  it('answers JSON with 204 or 401, the same for an unknown user and a wrong password', async () => {
    const site = await serveLocal();
    const [browser, logs] = [site.browser(), captureLogs(site.app)];
    const [unknown, wrong] = [
      await attempt(browser, 'cy', 'secret-pw'),
      await attempt(browser, 'ann', 'wrong-pw'),
    ];
    assert.deepEqual(
      [unknown.status, wrong.status, unknown.text, browser.jar.size],
      [401, 401, wrong.text, 0],
    );
    assert.equal((await attempt(browser, 'ann', 'secret-pw')).status, 204);
    const copy = copyOf(browser);
    assert.equal((await copy.get('/me')).text, 'ann');
    assert.equal((await browser.post('/auth/logout')).status, 204);
    assert.equal((await copy.get('/me')).status, 401);
    assert.doesNotMatch(JSON.stringify(logs), /-pw/);
  });

  it('redirects a form: back to sign in, on to the page asked for, and out', async () => {
    const browser = (await serveLocal()).browser();
    await browser.get('/page?tab=2');
    assert.equal(await submit(browser, '/auth/login', 'username=ann&password=no'), '/login');
    assert.equal(await submit(browser, '/auth/login', 'username=ann&password=secret-pw'), '/page?tab=2');
    assert.equal(await submit(browser, '/auth/logout', ''), '/login');
    assert.equal((await browser.get('/me')).status, 401);
  });

  it('takes other paths, field names and a failure route', async () => {
    const options = { usernameField: 'email', passwordField: 'pass', failureRoute: '/login?failed' };
    const params = { 'local auth path': '/in', 'local logout path': '/out', 'local options': options };
    const browser = (await serveLocal({ params })).browser();
    assert.equal(await submit(browser, '/in', 'username=ann&password=secret-pw'), '/login?failed');
    assert.equal(await submit(browser, '/in', 'email=ann&pass=secret-pw'), '/');
    assert.equal((await browser.post('/out')).status, 204);
  });

  it('passes on nothing but two strings of sane length, from the body', async () => {
    const verify = sinon.stub().returns({ id: 1 });
    const site = await serveLocal({ methods: { verify } });
    for (const odd of [undefined, null, '', 7, true, ['ann'], { $ne: '' }, 'x'.repeat(1025)]) {
      assert.equal((await attempt(site, odd, 'pw')).status, 401);
      assert.equal((await attempt(site, 'ann', odd)).status, 401);
    }
    assert.equal((await site.post('/auth/login?username=ann&password=pw')).status, 401);
    assert.equal((await site.post('/auth/login', { json: [] })).status, 401);
    assert.equal(await submit(site, '/auth/login', 'username[a]=ann&password=pw'), '/login');
    sinon.assert.notCalled(verify);
    await attempt(site, 'ann', 'pw');
    sinon.assert.calledOnceWithExactly(verify, 'local', 'ann', 'pw');
  });

  it("tells verify's own refusal from its failure", async () => {
    const verify = sinon.stub().rejects(new ApplicationError.Authentication('Confirm your address first.'));
    const site = await serveLocal({ methods: { verify } });
    assert.equal((await attempt(site, 'ann', 'pw')).text, 'Confirm your address first.');
    assert.equal(await submit(site, '/auth/login', 'username=ann&password=pw'), '/login');
    verify.rejects(new Error('down'));
    assert.equal((await attempt(site, 'ann', 'pw')).status, 500);
  });

  it('allows a username 10 wrong guesses, from any addresses, in any spelling, and sent at once', async () => {
    const site = await serveLocal();
    const spellings = ['ann', 'ANN', ' ann', 'änn', 'ａnn'];
    const guesses = Array.from({ length: 15 }, (_, n) =>
      attempt(site, spellings[n % 5], 'no', `192.0.2.${n}`),
    );
    assert.equal((await Promise.all(guesses)).filter(({ status }) => status === 401).length, 10);
    const { status, headers } = await attempt(site, 'ann', 'secret-pw');
    assert.ok(status === 429 && Number(headers['retry-after']) > 0);
    assert.equal((await attempt(site, 'bob', 'secret-pw')).status, 204);
  });

  it("limits an address's failures, which its successes neither add to nor clear", async () => {
    const site = await serveLocal({ params: { 'local options': { addressLimit: { limit: 2, per: 60 } } } });
    const statuses = [];
    for (const name of ['a', 'bob', 'bob', 'bob', 'b', 'c'])
      statuses.push((await attempt(site, name, 'secret-pw')).status);
    assert.deepEqual(statuses, [401, 204, 204, 204, 401, 429]);
    assert.equal((await attempt(site, 'bob', 'secret-pw', '192.0.2.2')).status, 204);
  });

  it('refuses options that it would ignore or misread', () => {
    const app = createApp({ setup: (each) => new LocalProvider(each) });
    for (const options of [
      { userField: 'a' },
      { usernameField: 'user[name]' },
      { usernameLimit: 5 },
      { failureRoute: '' },
      'text',
    ])
      assert.throws(() => app.set('local options', options), { reason: 'RAVEL_PARAMETER_INVALID' });
    assert.deepEqual(app.set('local options', '{"usernameField":"email"}').get('local options'), {
      usernameField: 'email',
    });
  });

  describe('with Redis', () => {
    needsRedis();

    it('counts across replicas, under keys that show no username', async () => {
      const redis = await startRedis();
      const params = { ...redis.params, 'local options': { usernameLimit: { limit: 1, per: 60 } } };
      const [one, two] = [await serveLocal({ params }), await serveLocal({ params })];
      assert.equal((await attempt(one, 'ann@example.com', 'no')).status, 401);
      assert.equal((await attempt(two, 'ann@example.com', 'no')).status, 429);
      assert.doesNotMatch(String(await redis.call('keys', '*')), /example/);
    });
  });
});

describe('password hashes', function () {
  this.timeout(60_000);
  const salt = Buffer.alloc(16, 7);
  const key = scryptSync('pässword', salt, 32, { N: 16, r: 2, p: 1 });
  const cheap = `$scrypt$v=1$ln=4,r=2,p=1$${salt.toString('base64url')}$${key.toString('base64url')}`;

  it('are salted, and carry their version and cost', async () => {
    const [hash, again] = await Promise.all([hashPassword('tea for two'), hashPassword('tea for two')]);
    assert.match(hash, /^\$scrypt\$v=1\$ln=15,r=8,p=3\$/);
    assert.notEqual(hash, again);
    assert.equal(await verifyPassword('tea for two', hash), true);
  });

  it('are checked at their own cost, however the letters were composed', async () => {
    const verdicts = ['pässword', 'pa\u0308ssword', 'password'].map((password) =>
      verifyPassword(password, cheap),
    );
    assert.deepEqual(await Promise.all(verdicts), [true, true, false]);
  });

  it('match nothing when absent, cut short or absurdly costly', async () => {
    const hashes = [undefined, 'pässword', cheap.slice(0, -20), cheap.replace('ln=4,r=2', 'ln=40,r=8')];
    for (const verdict of await Promise.all(hashes.map((hash) => verifyPassword('pässword', hash))))
      assert.equal(verdict, false);
  });

  it('are of text alone', async () => {
    for (const odd of [undefined, '', 7, ['pässword'], 'x'.repeat(1025)]) {
      await assert.rejects(hashPassword(odd), { code: 400 });
      assert.equal(await verifyPassword(odd, cheap), false);
    }
  });
});
