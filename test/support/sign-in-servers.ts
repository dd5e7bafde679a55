import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import sinon from 'sinon';
import { afterTest } from './cleanup';
import { client } from './client';

export const CLIENT = { id: 'shop', secret: 'the-client-secret' };

/** A loopback server. A function in `faults`, under a path, answers in place of `handle`. */
async function startServer(handle) {
  const faults = {};
  const server = http.createServer((request, response) => {
    const url = new URL(request.url, 'http://localhost');
    (faults[url.pathname] ?? handle)(request, response, url);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => server.close().closeAllConnections();
  afterTest(stop);
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, faults, stop };
}

export const answering = (status, body) => (_request, response) =>
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));

/** Follows redirects within one server, and gives the path of the first that leaves it. */
async function walk(server, location) {
  const browser = client(server.port).browser();
  let url = new URL(location);
  if (url.origin !== server.url) throw new Error(`The flow led to ${url.origin}.`);
  while (url.origin === server.url) {
    const { headers, text } = await browser.get(url.pathname + url.search);
    if (!headers.location) throw new Error(`The flow stopped at ${url.pathname}: ${text}`);
    url = new URL(headers.location, url);
  }
  return url.pathname + url.search;
}

/** A server with the endpoints of GitHub Enterprise's web flow. */
export async function startGitHub() {
  const server = await startServer(async (request, response, { pathname, searchParams: query }) => {
    const answer = (status, body) => answering(status, body)(request, response);
    if (pathname === '/login/oauth/authorize') {
      const code = randomUUID();
      github.codes.set(code, query);
      const result = github.consents ? { code } : { error: 'access_denied' };
      const location = `${query.get('redirect_uri')}?${new URLSearchParams({ ...result, state: query.get('state') })}`;
      return response.writeHead(302, { location }).end();
    }
    if (pathname === '/login/oauth/access_token') {
      const form = new URLSearchParams(Buffer.concat(await request.toArray()).toString());
      const asked = github.codes.get(form.get('code'));
      github.codes.delete(form.get('code'));
      const challenge = createHash('sha256')
        .update(form.get('code_verifier') ?? '')
        .digest('base64url');
      if (form.get('client_id') !== CLIENT.id || form.get('client_secret') !== CLIENT.secret)
        return answer(200, { error: 'incorrect_client_credentials' });
      if (asked?.get('code_challenge') !== challenge) return answer(200, { error: 'bad_verification_code' });
      if (asked.get('redirect_uri') !== form.get('redirect_uri'))
        return answer(200, { error: 'redirect_uri_mismatch' });
      return answer(200, { access_token: github.token, token_type: 'bearer', scope: asked.get('scope') });
    }
    if (request.headers.authorization !== `Bearer ${github.token}` || !request.headers['user-agent'])
      return answer(401, { message: 'Bad credentials' });
    if (pathname === '/api/v3/user') return answer(200, { id: 583, login: 'ann', name: 'Ann' });
    if (pathname !== '/api/v3/user/emails') return answer(404, { message: 'Not Found' });
    answer(200, [
      { email: 'other@example.com', primary: false, verified: true },
      { email: 'claimed@example.com', primary: false, verified: false },
      { email: 'ann@example.com', primary: true, verified: true },
    ]);
  });
  const github = {
    ...server,
    token: 'gho_theaccesstoken',
    codes: new Map(),
    consents: true,
    visit: (location) => walk(server, location),
  };
  return github;
}

let signingKey;

/** oidc-provider, whose only user, 'u-1', consents at once unless `consents` is set to false. */
export async function startIssuer(redirectUri, settings = {}) {
  // It warns of a Node version that it doesn't support, and of its in-memory storage.
  const quiet = ['warn', 'info'].map((level) => sinon.stub(console, level));
  afterTest(() => quiet.forEach((stub) => stub.restore()));
  const { default: Provider } = await import('oidc-provider');
  signingKey ??= generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });

  const server = await startServer(async (request, response, { pathname }) => {
    if (!pathname.startsWith('/interaction/')) return provider.callback()(request, response);
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId: 'u-1', clientId: CLIENT.id });
    grant.addOIDCScope(params.scope);
    const consent = { login: { accountId: 'u-1' }, consent: { grantId: await grant.save() } };
    await provider.interactionFinished(
      request,
      response,
      issuer.consents ? consent : { error: 'access_denied' },
    );
  });
  const provider = new Provider(server.url, {
    clients: [
      {
        client_id: CLIENT.id,
        client_secret: CLIENT.secret,
        redirect_uris: [redirectUri],
        grant_types: ['authorization_code', 'refresh_token'],
      },
    ],
    jwks: { keys: [signingKey] },
    cookies: { keys: ['issuer key'] },
    pkce: { required: () => true },
    features: { devInteractions: { enabled: false } },
    claims: { openid: ['sub'], email: ['email', 'email_verified'], profile: ['name', 'picture'] },
    findAccount: (_ctx, sub) => ({
      accountId: sub,
      claims: () => ({
        sub,
        name: 'Ann',
        email: 'ann@example.com',
        email_verified: true,
        picture: '/ann.png',
      }),
    }),
    ...settings,
  });
  const issuer = { ...server, provider, consents: true, visit: (location) => walk(server, location) };
  return issuer;
}
