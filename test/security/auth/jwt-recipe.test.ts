import assert from 'node:assert/strict';
import { authenticated } from 'ravel';
import { hashPassword } from 'ravel/providers/local';
import { serve } from '../../support/app';
import { loadBlock } from '../../support/recipes';
import { routesOf } from '../../support/sign-in';

const SECRET = 'a secret of at least thirty-two bytes';
const APP = 'https://shop.example';

/** Runs the manual's own code block. */
async function serveRecipe() {
  const { Tokens, TokenRoutes, passwordHashes } = loadBlock('docs/recipes/jwt.md', 'jwt.ts', [
    'jose',
    'zod',
  ]).exports;
  passwordHashes.set('ann', await hashPassword('secret-pw'));
  const site = await serve({
    setup: (app) => app.registerParameter('jwt secret', true),
    params: { 'jwt secret': SECRET },
    modules: { tokens: Tokens },
    routes: [TokenRoutes, routesOf({ 'GET me': [authenticated, (ctx) => ctx.user.name] })],
  });
  return {
    passwordHashes,
    signIn: (password) => site.post('/tokens', { json: { username: 'ann', password } }),
    me: (token) => site.get('/me', { headers: { authorization: `Bearer ${token}` } }),
  };
}

describe("the manual's JWT recipe", () => {
  it('trades the right password for a token, which works while the user exists', async () => {
    const { signIn, me, passwordHashes } = await serveRecipe();
    assert.equal((await signIn('wrong')).status, 401);
    const { json, headers } = await signIn('secret-pw');
    assert.deepEqual([(await me(json.token)).text, headers['set-cookie']], ['ann', undefined]);
    passwordHashes.clear();
    assert.equal((await me(json.token)).status, 401);
  });

  it('answers every kind of bad token with 401', async () => {
    const { SignJWT, UnsecuredJWT } = await import('jose');
    const { me } = await serveRecipe();
    const claims = { sub: 'ann', iss: APP, aud: APP, exp: Math.floor(Date.now() / 1000) + 3600 };
    const sign = (changes, secret = SECRET, alg = 'HS256') =>
      new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg }).sign(Buffer.from(secret));
    const good = await sign({});
    assert.equal((await me(good)).text, 'ann');

    for (const [name, token] of Object.entries({
      expired: await sign({ exp: 1 }),
      endless: await sign({ exp: undefined }),
      'for another app': await sign({ aud: 'other' }),
      'from another issuer': await sign({ iss: 'other' }),
      'for nobody': await sign({ sub: undefined }),
      'another key': await sign({}, `${SECRET}!`),
      'another algorithm': await sign({}, SECRET, 'HS512'),
      unsigned: new UnsecuredJWT(claims).encode(),
      'cut short': good.slice(0, -10),
      'not base64': `${good.slice(0, -10)}%é`,
      'no JWT': 'a.b.c',
      'one word': 'undefined',
    })) {
      const { status, headers } = await me(token);
      assert.deepEqual([status, headers['www-authenticate']], [401, 'Bearer'], name);
    }
  });
});
