import assert from 'node:assert/strict';
import { ApplicationError } from 'ravel';
import { createApp } from '../../support/app';
import { serveAccounts } from '../../support/sign-in';

const methods = { verifyToken: (token) => token === 'good' && { name: 'cy' } };
const withSchemes = (schemes) => serveAccounts({ methods, params: { 'token schemes': schemes } });
const me = (site, authorization) => site.get('/me', { headers: { authorization } });

describe("'token schemes'", () => {
  it('are the schemes that reach verifyToken, in any case', async () => {
    const site = await withSchemes(['Token', 'Api.Key', 'token']);
    for (const header of ['Token good', 'TOKEN good', 'api.key  good'])
      assert.equal((await me(site, header)).text, 'cy', header);
    for (const header of ['Bearer good', 'ApixKey good', 'Tokens good', 'Token bad', 'Token', 'good']) {
      const { status, headers } = await me(site, header);
      assert.deepEqual([status, headers['www-authenticate']], [401, 'token, Api.Key'], header);
    }
  });

  it('leave the session in charge when the header has another scheme', async () => {
    const ann = await (await withSchemes(['Token'])).signIn('ann');
    assert.deepEqual([(await me(ann, 'Bearer bad')).text, (await me(ann, 'Token bad')).status], ['ann', 401]);
  });

  it('turn tokens off when there are none', async () => {
    const { status, headers } = await me(await withSchemes([]), 'Bearer good');
    assert.deepEqual([status, headers['www-authenticate']], [401, undefined]);
  });

  it('must each be one word', () => {
    for (const scheme of ['Bearer ', 'a b', '', 'a\r\nb', 7])
      assert.throws(() => createApp({ params: { 'token schemes': [scheme] } }), /one word/);
  });

  it('are in the OpenAPI document', async () => {
    const { components } = await (await withSchemes(['Bearer', 'Basic', 'Token'])).app.openapi();
    const { bearer, basic, token } = components.securitySchemes;
    assert.deepEqual(
      [bearer, basic],
      [
        { type: 'http', scheme: 'bearer' },
        { type: 'http', scheme: 'basic' },
      ],
    );
    assert.deepEqual([token.type, token.in, token.name], ['apiKey', 'header', 'Authorization']);
  });
});

describe('WWW-Authenticate', () => {
  const table = {
    'GET thrown': () => {
      throw new ApplicationError.Authentication();
    },
    'GET rejected': async (ctx) => ctx.throw(401),
    'GET set': (ctx) => void (ctx.status = 401),
    'GET later': async (ctx) => void (ctx.status = await 401),
    'GET own': (ctx) => ctx.throw(401, { headers: { 'WWW-Authenticate': 'Bearer scope="x"' } }),
    'GET forbidden': (ctx) => ctx.throw(403),
  };
  const challengesOf = (site, paths) =>
    Promise.all(paths.map(async (path) => (await site.get(`/${path}`)).headers['www-authenticate']));
  const REFUSED = ['me', 'thrown', 'rejected', 'set', 'later'];

  it('is on every 401 of an app that takes tokens, unless the app sets its own', async () => {
    const site = await serveAccounts({ methods, table });
    assert.deepEqual(
      await challengesOf(site, REFUSED),
      REFUSED.map(() => 'Bearer'),
    );
    assert.deepEqual(await challengesOf(site, ['own', 'forbidden', 'plain']), [
      'Bearer scope="x"',
      undefined,
      undefined,
    ]);
  });

  it('is absent in an app without verifyToken', async () => {
    assert.deepEqual(
      await challengesOf(await serveAccounts({ table }), REFUSED),
      REFUSED.map(() => undefined),
    );
  });
});
