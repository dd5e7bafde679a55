import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { WebSocketServer } from 'ws';
import { afterTest } from '../support/cleanup';
import { failureOf, until } from '../support/wait';
import { channelOf, echo, join, open, serveSockets, socketsOf } from './support';

const H2C = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
const table = { 'POST body': (ctx) => ({ length: ctx.request.body.text.length }), 'GET feed': () => 'page' };
const start = () => serveSockets([channelOf({ ping: () => 'pong' }), socketsOf({ feed: echo })], { table });

describe('an app with sockets', () => {
  it('serves a request with another Upgrade header as any other, on a connection that stays usable', async () => {
    const site = await start();
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    afterTest(() => agent.destroy());
    let connections = 0;
    site.app.server.on('connection', () => connections++);
    const json = { text: 'x'.repeat(300_000) };
    for (const headers of [H2C, { ...H2C, 'transfer-encoding': 'chunked' }, { ...H2C, upgrade: 'TLS/1.2' }])
      assert.deepEqual((await site.post('/body', { json, headers, agent })).json, { length: 300_000 });
    assert.equal((await site.get('/feed', { headers: H2C, agent })).text, 'page');
    assert.equal(connections, 1);
  });

  it('serves a WebSocket handshake at any other path as a plain request', async () => {
    const site = await start();
    const { status, text } = await failureOf(() => open(site, '/plain'));
    assert.deepEqual([status, text], [200, 'plain']);
    assert.equal((await failureOf(() => open(site, '/%E0%A4'))).status, 400);
  });

  it("leaves other paths to the app's own upgrade listener, which never sees ours", async () => {
    const site = await start();
    new WebSocketServer({ server: site.app.server, path: '/own' }).on('connection', echo);
    for (const path of ['/own', '/feed']) {
      const socket = await open(site, path);
      socket.send(path);
      assert.deepEqual(await until(() => socket.heard.length > 0 && socket.heard), [path]);
    }
    assert.equal(await (await join(site)).ask('ping'), 'pong');
  });

  it("leaves other protocols to the app's own upgrade listener", async () => {
    const site = await start();
    site.app.server.on('upgrade', (_request, socket) =>
      socket.end('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: own\r\n\r\n'),
    );
    const headers = { connection: 'Upgrade', upgrade: 'own' };
    const request = http.get({ host: '127.0.0.1', port: site.port, path: '/feed', headers });
    const [response, socket] = await once(request, 'upgrade');
    socket.destroy();
    assert.equal(response.headers.upgrade, 'own');
  });

  it('upgrades a stock client from polling to a WebSocket', async () => {
    const client = await join(await start(), { transports: ['polling', 'websocket'] });
    await until(() => client.io.engine.transport.name === 'websocket');
    assert.equal(await client.ask('ping'), 'pong');
  });
});
