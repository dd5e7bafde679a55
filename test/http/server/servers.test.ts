import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import { appOn, Players, resource } from '../../models/support';
import { createApp, serveOne } from '../../support/app';
import { freshDatabase } from '../../support/databases';
import { folder } from '../../support/folder';
import { runNode } from '../../support/run';
import { routesOf } from '../../support/sign-in';
import { gate } from '../../support/wait';
import { TRANSPORTS } from './transports';

async function textOf(request) {
  const [response] = await once(request, 'response');
  return Buffer.concat(await response.toArray()).toString();
}

function certificate() {
  const root = folder();
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', args.split(' '), { cwd: root, stdio: 'ignore' });
  return Object.fromEntries(['key', 'cert'].map((name) => [name, fs.readFileSync(path.join(root, name))]));
}

describe('app.callback()', () => {
  for (const [transport, open] of Object.entries(TRANSPORTS)) {
    it(`serves models over ${transport}, with no listen()`, async () => {
      const routes = [resource('/players', Players)];
      const app = await appOn(await freshDatabase('sqlite'), {
        routes,
        params: { 'base path': '/api' },
      }).init();
      const send = await open(app.callback());
      const json = (name) => ({
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ name }),
      });
      const made = await send('POST', '/players', json('Ann'));
      assert.deepEqual([made.status, String(made.headers.location)], [201, '/api/players/1']);
      assert.equal((await send('PUT', '/players/1', json('Zoë'))).status, 200);
      assert.equal(JSON.parse((await send('GET', '/players/1')).bytes).name, 'Zoë');
      assert.equal(app.listening, false);
    });
  }

  it('needs init(), and the required parameters', async () => {
    const app = createApp().registerParameter('needed', true);
    assert.throws(() => app.callback(), { reason: 'RAVEL_NOT_INITIALISED' });
    await app.init();
    assert.throws(() => app.callback(), { reason: 'RAVEL_PARAMETER_MISSING' });
  });
});

describe("'server options'", () => {
  it('take numbers as text, which is how variables in an rc file give them', async () => {
    const options = { keepAliveTimeout: '${KEEP_ALIVE:-75000}', maxConnections: '900', passphrase: '1234' };
    const root = folder({ '.ravelrc.json': JSON.stringify({ 'server options': options }) });
    const { server } = await createApp({ root }).init();
    assert.deepEqual([server.keepAliveTimeout, server.maxConnections], [75_000, 900]);
  });

  it("go to Node's server", async () => {
    const options = { keepAliveTimeout: 75_000, maxHeaderSize: 1000, maxRequestsPerSocket: 9 };
    const site = await serveOne('GET', () => 'ok', { params: { 'server options': options } });
    assert.equal(
      (await site.get('/x', { headers: { connection: 'keep-alive' } })).headers['keep-alive'],
      'timeout=75, max=9',
    );
    assert.equal((await site.get('/x', { headers: { long: 'x'.repeat(1000) } })).status, 431);
  });

  it('make it HTTPS, and close() lets a request finish but ends a silent connection', async () => {
    const pair = certificate();
    const [entered, release] = [gate(), gate()];
    const handler = async (ctx) => (entered.open(), await release, ctx.protocol);
    const { app, port } = await serveOne('GET', handler, { params: { 'server options': pair } });
    const silent = net.connect(port, '127.0.0.1').on('error', () => {});
    const ended = once(silent.resume(), 'close');
    const answer = textOf(https.get({ host: '127.0.0.1', port, path: '/x', ca: pair.cert, agent: false }));
    await entered;
    const closing = app.close();
    // The request has to outlast several of the sweeps that end idle connections.
    setTimeout(release.open, 200);
    assert.equal(await answer, 'https');
    await Promise.all([closing, ended]);
  });

  it('fail init() when they are wrong, and never fall back to HTTP', async () => {
    const CASES = [
      [{ key: 'a' }, /both a key and a cert/],
      [{ key: '', cert: '' }, /both a key and a cert/],
      [{ key: './key.pem', cert: './cert.pem' }, /PEM text itself/],
      [{ keepAliveTimeout: 'long' }, /keepAliveTimeout/],
      [{ timeout: -1 }, /whole number for timeout/],
    ];
    for (const [options, message] of CASES)
      await assert.rejects(createApp({ params: { 'server options': options } }).init(), {
        reason: 'RAVEL_PARAMETER_INVALID',
        message,
      });
  });
});

describe('a Unix socket as the port', () => {
  const startOn = (root, port = './app.sock') =>
    createApp({ root, params: { port }, routes: [routesOf({ 'GET x': () => 'ok' })] }).start();

  it('takes the place of a socket that a killed process left, but not of a live one, and is removed by close()', async () => {
    const root = folder();
    const socketPath = path.join(root, 'app.sock');
    await runNode(
      ['-e', "require('net').createServer().listen('app.sock', () => process.kill(process.pid, 'SIGKILL'))"],
      { cwd: root },
    );
    assert.ok(fs.statSync(socketPath).isSocket());
    const app = await startOn(root);
    await assert.rejects(startOn(folder(), socketPath), /another process listens on it/);
    assert.equal(await textOf(http.get({ socketPath, path: '/x', agent: false })), 'ok');
    await app.close();
    assert.equal(fs.existsSync(socketPath), false);
  });

  it('leaves another file alone, and refuses a path that cannot work', async () => {
    const root = folder({ 'app.sock': 'mine' });
    await assert.rejects(startOn(root), /no socket/);
    assert.equal(fs.readFileSync(path.join(root, 'app.sock'), 'utf8'), 'mine');
    await assert.rejects(startOn(root, './nowhere/app.sock'), /folder is missing/);
    await assert.rejects(startOn(root, `./${'x'.repeat(110)}`), /at most 10\d bytes/);
    assert.throws(() => createApp().set('port', 'app.sock'), /starts with \/ or \.\//);
  });
});

describe("'spa fallback'", () => {
  const PAGE = { headers: { accept: 'text/html,application/xhtml+xml,*/*;q=0.8' } };
  const params = { 'koa public directory': 'public', 'spa fallback': 'app shell.html' };

  it("answers only a browser's GET that no route or file takes", async () => {
    const root = folder({ 'public/app shell.html': '<p>app', 'public/a.txt': 'file' });
    const site = await serveOne('GET', () => {}, {
      root,
      params,
      routes: [routesOf({ 'POST login': () => {} })],
    });
    for (const url of ['/', '/orders/7?tab=1', '/users/a.b', '/login']) {
      const { status, text, headers } = await site.get(url, PAGE);
      assert.deepEqual(
        [status, text, headers.vary, headers['cache-control']],
        [200, '<p>app', 'Accept', 'public, max-age=0'],
      );
    }
    assert.equal((await site.head('/orders', PAGE)).status, 200);
    assert.equal((await site.get('/a.txt', PAGE)).text, 'file');
    const others = ['*/*', 'application/json', 'text/html;q=0'].map((accept) =>
      site.get('/gone.js', { headers: { accept } }),
    );
    for (const { status } of await Promise.all([...others, site.get('/x', PAGE), site.post('/orders', PAGE)]))
      assert.equal(status, 404);
  });

  it('must be in the public directory', async () => {
    for (const wrong of [{ 'koa public directory': undefined }, { 'spa fallback': '../secret.html' }])
      await assert.rejects(createApp({ params: { ...params, ...wrong } }).init(), /must name a file in/);
  });
});
