import assert from 'node:assert/strict';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import sinon from 'sinon';
import { captureLogs, createApp, serve, serveOne } from '../support/app';
import { afterTest } from '../support/cleanup';
import { failureOf, gate, isListening, until } from '../support/wait';
import { connect, connectionsOf, requestFor } from './sockets';

// Longer than a test may take, so that a test fails if close() waits for the timeout.
const params = { 'shutdown timeout': 60_000 };

describe('close() and connections', () => {
  it('closes the port, lets a request finish, and tells its client not to come back', async () => {
    const [entered, release] = [gate(), gate()];
    const site = await serveOne('GET', () => (entered.open(), release), { params });
    const { socket, closed } = await connect(site.port);
    socket.write(requestFor('/x'));
    await entered;
    const closing = site.app.close();
    await until(async () => !(await isListening(site.port)));
    release.open('finished');
    assert.match(await closed, /^HTTP\/1.1 200 .*Connection: close.*finished$/s);
    await closing;
  });

  it('ends idle and silent connections while a request is still under way', async () => {
    const [entered, release] = [gate(), gate()];
    const site = await serveOne('GET', () => (entered.open(), release), { params });
    const [idle, silent] = [await connect(site.port), await connect(site.port)];
    idle.socket.write(requestFor('/other'));
    await until(() => idle.received.includes('keep-alive'));
    const slow = site.get('/x');
    await entered;
    const closing = site.app.close();
    await Promise.all([idle.closed, silent.closed]);
    release.open('finished');
    assert.equal((await slow).text, 'finished');
    await closing;
  });

  it('serves a request whose head or body was half sent', async () => {
    const site = await serveOne('ALL', (ctx) => ctx.request.rawBody || 'no body', { params });
    const [head, body, silent] = await Promise.all([1, 2, 3].map(() => connect(site.port)));
    head.socket.write('GET /x HTTP/1.1\r\nHo');
    body.socket.write(
      'PUT /x HTTP/1.1\r\nHost: a\r\nContent-Type: text/plain\r\nContent-Length: 4\r\n\r\nab',
    );
    await until(async () => (await connectionsOf(site.app)) === 3);
    const closing = site.app.close();
    await silent.closed;
    head.socket.write('st: a\r\n\r\n');
    body.socket.write('cd');
    assert.match(await head.closed, /Connection: close.*no body$/s);
    assert.match(await body.closed, /Connection: close.*abcd$/s);
    await closing;
  });

  it('answers every pipelined request that it had begun', async () => {
    const release = gate();
    const handler = sinon.spy((ctx) => release.then(() => `answer ${ctx.query.n}`));
    const site = await serveOne('GET', handler, { params });
    const { socket, closed } = await connect(site.port);
    socket.write(requestFor('/x?n=1') + requestFor('/x?n=2'));
    await until(() => handler.callCount === 2);
    const closing = site.app.close();
    await until(() => !site.app.server.listening);
    release.open();
    assert.match(await closed, /answer 1.*answer 2$/s);
    await closing;
  });

  it('sends the whole of a large response to a slow reader', async () => {
    const body = Buffer.alloc(24 * 1024 * 1024, 'x');
    let response;
    const site = await serveOne('GET', (ctx) => ((response = ctx.res), body), { params });
    const [reader, silent] = [await connect(site.port), await connect(site.port)];
    reader.socket.pause().write(requestFor('/x'));
    await until(() => response?.writableEnded);
    const closing = site.app.close();
    await silent.closed;
    assert.equal(response.writableFinished, false);
    reader.socket.resume();
    assert.equal((await reader.closed).split('\r\n\r\n')[1].length, body.length);
    await closing;
  });

  it('waits for a handler whose client has gone', async () => {
    const [entered, release, order] = [gate(), gate(), []];
    const site = await serveOne('GET', () => (entered.open(), release.then(() => order.push('handler'))), {
      params,
    });
    site.app.on('end', () => order.push('end'));
    const [gone, silent] = [await connect(site.port), await connect(site.port)];
    gone.socket.write(requestFor('/x'));
    await entered;
    gone.socket.destroy();
    const closing = site.app.close();
    await silent.closed;
    release.open();
    await closing;
    assert.deepEqual(order, ['handler', 'end']);
  });

  const streams = {
    'a stream body'(ctx) {
      const stream = new PassThrough();
      const timer = setInterval(() => stream.write('data: x\n\n'), 1);
      ctx.type = 'text/event-stream';
      ctx.body = stream.on('close', () => clearInterval(timer));
    },
    async 'a handler that writes for itself'(ctx) {
      ctx.respond = false;
      ctx.res.writeHead(200, { 'content-type': 'text/event-stream' });
      const timer = setInterval(() => ctx.res.write('data: x\n\n'), 1);
      await new Promise((resolve) => ctx.res.on('close', resolve));
      clearInterval(timer);
    },
  };
  for (const [kind, handler] of Object.entries(streams)) {
    it(`ends an event stream cleanly: ${kind}`, async () => {
      const site = await serveOne('GET', handler, { params });
      const logs = captureLogs(site.app, 'warn');
      const reader = await connect(site.port);
      reader.socket.write(requestFor('/x'));
      await until(() => reader.received.includes('data: x'));
      await site.app.close();
      assert.ok((await reader.closed).endsWith('\r\n0\r\n\r\n'));
      assert.deepEqual(logs, []);
    });
  }

  it('does not wait for the reader of an event stream who has stopped reading', async () => {
    const written = gate();
    const handler = (ctx) => {
      ctx.respond = false;
      ctx.res.writeHead(200, { 'Content-Type': 'text/event-stream' }).write(Buffer.alloc(24 * 1024 * 1024));
      written.open();
    };
    const site = await serveOne('GET', handler, { params });
    (await connect(site.port)).socket.pause().write(requestFor('/x'));
    await written;
    await site.app.close();
    await until(async () => (await connectionsOf(site.app)) === 0);
  });

  it('lets a stream that is no event stream run to its end', async () => {
    const stream = new PassThrough();
    const site = await serveOne('GET', () => stream, { params });
    const [reader, silent] = [await connect(site.port), await connect(site.port)];
    reader.socket.write(requestFor('/x'));
    stream.write('first');
    await until(() => reader.received.includes('first'));
    const closing = site.app.close();
    await silent.closed;
    stream.end('last');
    assert.match(await reader.closed, /last\r\n0\r\n\r\n$/);
    await closing;
  });

  it('ends an upgraded socket, after what was written to it', async () => {
    const { app, port } = await serve({ params });
    const upgraded = once(app.server, 'upgrade');
    const peer = await connect(port, { allowHalfOpen: true });
    peer.socket.write(requestFor('/', 'Connection: Upgrade\r\nUpgrade: chat\r\n'));
    const [, socket] = await upgraded;
    socket.write('HTTP/1.1 101 Switching Protocols\r\n\r\ngoodbye');
    await Promise.all([app.close(), once(peer.socket, 'end')]);
    assert.match(peer.received, /goodbye$/);
    assert.ok(socket.destroyed);
  });

  it("cuts a request at 'shutdown timeout', and says so", async () => {
    const entered = gate();
    const site = await serveOne('GET', () => (entered.open(), gate()), {
      params: { 'shutdown timeout': 50 },
    });
    const logs = captureLogs(site.app, 'warn');
    const cut = failureOf(() => site.get('/x'));
    await entered;
    await site.app.close();
    assert.equal((await cut).code, 'ECONNRESET');
    assert.match(logs[0].message, /under way after 50 ms were cut/);
  });

  it('closes a port that someone else opened, and emits close once', async () => {
    const app = createApp({ params });
    await app.init();
    afterTest(() => app.server.close());
    await once(app.server.listen(0, '127.0.0.1'), 'listening');
    const { port } = app.server.address();
    const [silent, onClose] = [await connect(port), sinon.spy()];
    app.server.on('close', onClose);
    await app.close();
    await silent.closed;
    assert.equal(await isListening(port), false);
    assert.equal(onClose.callCount, 1);
  });
});
