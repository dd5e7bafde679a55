import assert from 'node:assert/strict';
import {
  authconfig,
  authenticated,
  AuthenticationProvider,
  authorize,
  cache,
  rateLimit,
  transaction,
  validate,
} from 'ravel';
import { GitHubProvider } from 'ravel/providers/github';
import { LocalProvider } from 'ravel/providers/local';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { z } from 'zod';
import { serve } from '../../support/app';
import { documentWith, operationsOf, routesWith, schemaOf, statusesOf } from './support';

@authconfig
class Users {
  serializeUser({ id }) {
    return id;
  }
  deserializeUser(id) {
    return { id };
  }
  verify() {}
}

class TokenUsers extends Users {
  verifyToken(role) {
    return { id: 1, role };
  }
}

class Tokens extends AuthenticationProvider {
  get name() {
    return 'tokens';
  }
  init() {}
  handlesClient() {
    return true;
  }
}

describe('the guards in the document', () => {
  it('adds the statuses of each step, and of no other', async () => {
    const { paths } = await documentWith(
      {
        'GET open': [],
        'GET user': [authenticated],
        'GET page': [authenticated({ redirect: true })],
        'GET admin': [authorize({ role: 'admin' })],
        'PUT user': [authenticated],
        'GET limited': [rateLimit({ limit: 1, per: 1 })],
        'GET cached': [cache],
        'GET stored': [transaction],
      },
      { modules: { users: Users }, setup: (app) => new SQLiteProvider(app) },
    );
    assert.deepEqual(
      Object.fromEntries(Object.entries(paths).map(([path, { get }]) => [path, statusesOf(get)])),
      {
        '/open': [200],
        '/user': [200, 401, 503],
        '/page': [200, 302, 401, 503],
        '/admin': [200, 401, 403, 503],
        '/limited': [200, 429],
        '/cached': [200, 304],
        '/stored': [200, 503],
      },
    );
    assert.match(paths['/user'].put.responses[403].description, /origin/);
    assert.ok(paths['/limited'].get.responses[429].headers['Retry-After']);
  });

  it('names the session cookie, on guarded routes alone', async () => {
    const parts = { modules: { users: Users }, params: { 'session key': 'sid' } };
    const { paths, components } = await documentWith({ 'GET a': [authenticated], 'GET b': [] }, parts);
    assert.deepEqual([paths['/a'].get.security, paths['/b'].get.security], [[{ session: [] }], undefined]);
    assert.deepEqual(components.securitySchemes, { session: { type: 'apiKey', in: 'cookie', name: 'sid' } });
  });

  it("lists the providers' ways to sign in and out, as they are configured", async () => {
    const document = await documentWith(
      {},
      {
        modules: { users: Users },
        setup: (app) => [new LocalProvider(app), new GitHubProvider(app)],
        params: {
          'base path': '/app',
          'local auth path': '/session',
          'local options': { usernameField: 'email' },
          'github client id': 'id',
          'github client secret': 'secret',
        },
      },
    );
    assert.deepEqual(operationsOf(document), ['get /auth/github', 'post /auth/logout', 'post /session']);
    assert.deepEqual(schemaOf(document.paths['/session'].post.requestBody).required, ['email', 'password']);
    assert.match(document.paths['/auth/github'].get.description, /<\/app\/auth\/github>/);
  });

  it('offers the tokens that the app takes', async () => {
    const parts = { modules: { users: TokenUsers }, setup: (app) => new Tokens(app) };
    const { paths, components } = await documentWith({ 'GET a': [authenticated] }, parts);
    assert.deepEqual(paths['/a'].get.security, [
      { session: [] },
      { bearer: [] },
      { authToken: [], authClient: [] },
    ]);
    assert.deepEqual(components.securitySchemes.bearer, { type: 'http', scheme: 'bearer' });
  });

  it('lists each error that the route then gives, with its media type', async () => {
    const guards = [
      rateLimit({ limit: 5, per: 600 }),
      authorize({ role: 'admin' }),
      validate({ body: z.object({ n: z.number() }) }),
    ];
    const site = await serve({
      modules: { users: TokenUsers },
      routes: [routesWith({ 'POST x': guards })],
      params: { 'body limit': 50 },
    });
    const { responses } = site.app.openapi().paths['/x'].post;
    const headers = { authorization: 'Bearer admin' };
    const requests = [
      {},
      { headers: { authorization: 'Bearer guest' } },
      { headers, json: {} },
      { headers, json: 'x'.repeat(99) },
      { headers: { ...headers, 'content-encoding': 'other' }, json: {} },
      {},
    ];
    const statuses = [];
    for (const request of requests) {
      const { status, headers } = await site.post('/x', request);
      assert.ok(responses[status].content[headers['content-type'].split(';')[0]], String(status));
      statuses.push(status);
    }
    assert.deepEqual(statuses, [401, 403, 400, 413, 415, 429]);
  });
});
