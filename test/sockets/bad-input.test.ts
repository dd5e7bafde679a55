import assert from 'node:assert/strict';
import { authorize } from 'ravel';
import { captureLogs } from '../support/app';
import { gate, until } from '../support/wait';
import {
  channelOf,
  dial,
  echo,
  ENGINE,
  frame,
  join,
  joinByHand,
  open,
  serveSockets,
  socketsOf,
} from './support';

const MIB = 1024 * 1024;

/** An app of both kinds. `connections` are the server's ends, and `isWell()` asks the clients that came first. */
async function start({ messages = {}, sockets = {}, params = {} } = {}) {
  const classes = [
    channelOf({ echo: (ctx) => ctx.data, ...messages }),
    socketsOf({ feed: echo, ...sockets }),
  ];
  const site = await serveSockets(classes, { params });
  const [client, socket] = [await join(site), await open(site, '/feed')];
  const connections = [];
  site.app.server.on('connection', (connection) => connections.push(connection));
  async function isWell() {
    socket.heard.length = 0;
    socket.send('well');
    await until(() => socket.heard.length > 0);
    assert.deepEqual([await client.ask('echo', 'well'), ...socket.heard], ['well', 'well']);
  }
  return { ...site, connections, isWell };
}

describe('bad input costs only its own socket:', () => {
  it('a broken frame', async () => {
    const site = await start();
    const broken = [
      Buffer.from([0xff, 0xff, 0xff, 0xff]),
      Buffer.from([0x81, 1, 65]),
      frame(Buffer.from([0xc3, 0x28])),
    ];
    for (const path of ['/feed', ENGINE]) {
      for (const bytes of broken) {
        const socket = await dial(site, path, bytes);
        await until(() => socket.closed);
      }
    }
    await site.isWell();
  });

  it('a broken handshake', async () => {
    const site = await start();
    for (const path of [
      '/feed',
      ENGINE,
      '/socket.io/?EIO=9&transport=websocket',
      `${ENGINE}&sid=__proto__`,
    ]) {
      const socket = await dial(site, path, undefined, ['Sec-WebSocket-Key: twice']);
      await until(() => socket.closed);
      assert.match(socket.text, /^HTTP\/1.1 400/, path);
    }
    await site.isWell();
  });

  it('a broken packet', async () => {
    const site = await start();
    for (const packet of [
      'x',
      '49',
      '42/chat,{',
      '42/chat,{}',
      '42/chat,[{}]',
      '42/chat,["disconnect"]',
      '42/other,["echo"]',
      '40/chat,7',
      Buffer.from([1]),
    ]) {
      const socket = await joinByHand(site);
      socket.send(packet);
      await until(
        () => socket.readyState === socket.CLOSED || assert.ok(socket.heard.length < 3, String(packet)),
      );
    }
    await site.isWell();
  });

  it('a payload too deep to send back', async () => {
    const site = await start();
    const socket = await joinByHand(site);
    socket.send(`42/chat,1["echo",${'['.repeat(100_000)}${']'.repeat(100_000)}]`);
    assert.match(await until(() => socket.heard[2]), /^43\/chat,1.*"status":500/);
    await site.isWell();
  });

  it("a message over 'body limit', attachments included", async () => {
    const site = await start({ params: { 'body limit': '1kb' } });
    const socket = await open(site, '/feed');
    socket.send('x'.repeat(1024));
    await until(() => socket.heard.length > 0);
    socket.send('x'.repeat(1025));
    assert.equal(await socket.closed, 1009);

    for (const transport of ['websocket', 'polling']) {
      for (const data of ['x'.repeat(1025), 'é'.repeat(600), [Buffer.alloc(600), Buffer.alloc(600)]]) {
        const client = await join(site, { transports: [transport] });
        assert.equal((await client.ask('echo', 'x'.repeat(900))).length, 900);
        await assert.rejects(client.ask('echo', data), /disconnected/);
      }
    }
    await site.isWell();
  });

  for (const [what, count, text, taken] of [
    ['messages', 12_000, '', [10_001, 10_001]],
    ['large messages', 400, 'x'.repeat(100_000), [260, 275]],
  ]) {
    it(`a flood of ${what} behind a slow one`, async () => {
      const [go, left] = [gate(), gate()];
      const ran = [];
      const hold = (ctx) => go.then(() => ran.push(ctx.data[0]));
      const site = await start({ messages: { hold, disconnect: () => left.open() } });
      const logs = captureLogs(site.app, 'warn');
      const socket = await joinByHand(site);
      for (let n = 0; n < count; n++) socket.send(`42/chat,["hold",[${n},"${text}"]]`);
      await socket.closed;
      assert.match(socket.heard[2], /^42\/chat,\["error",.*"status":429/);
      assert.equal(logs.filter(({ message }) => /faster than they ran/.test(message)).length, 1);
      await site.isWell();
      go.open();
      await left;
      assert.ok(ran.length >= taken[0] && ran.length <= taken[1], `${ran.length} ran`);
      assert.deepEqual(ran, [...ran.keys()]);
    });
  }

  it('a flood of attempts to connect', async () => {
    let attempts = 0;
    const site = await serveSockets(channelOf({ connect: () => (attempts++, gate()) }), {
      params: { 'shutdown timeout': 1 },
    });
    const socket = await open(site, ENGINE);
    for (let n = 0; n < 1000; n++) socket.send('40/chat,');
    await socket.closed;
    assert.ok(attempts <= 4, `${attempts} attempts`);
  });

  // `ws` has this bound itself.
  for (const path of ['/feed', ENGINE]) {
    it(`a flood of pings whose answers are never read, at ${path}`, async () => {
      const site = await start();
      const socket = await (path === ENGINE ? joinByHand(site) : open(site, path));
      const [connection] = site.connections;
      socket.pause();
      // The system's buffers take megabytes, so these echoes fill them first.
      const filler = `42/chat,1["echo","${'x'.repeat(200_000)}"]`;
      while (connection.writableLength === 0) {
        const written = connection.bytesWritten;
        socket.send(filler);
        await until(() => connection.bytesWritten > written);
      }
      for (let n = 0; n < 2000; n++) socket.ping('x'.repeat(100));
      await until(() => connection.destroyed);
      await site.isWell();
    });
  }

  it('a reset during the guards', async () => {
    const go = gate();
    let [waiting, calls] = [0, 0];
    const slow = authorize(() => (waiting++, go));
    const site = await serveSockets([channelOf({}, [slow]), socketsOf({ feed: () => calls++ }, [slow])]);
    const lines = ['Authorization: Bearer ann'];
    const sockets = [await dial(site, '/feed', undefined, lines), await dial(site, ENGINE, undefined, lines)];
    await until(() => sockets[1].text.includes('sid'));
    sockets[1].write(frame('40/chat,'));
    await until(() => waiting === 2);
    for (const socket of sockets) socket.resetAndDestroy();
    await site.get('/plain');
    go.open(true);
    await until(
      () => new Promise((resolve) => site.app.server.getConnections((_error, n) => resolve(n === 0))),
    );
    await open(site, '/feed', { headers: { authorization: 'Bearer ann' } });
    assert.equal(calls, 1);
  });
});

describe('a client that never reads', () => {
  /** Writes until the connection is cut, and gives the most that waited in this process meanwhile. */
  async function mostWaiting(connection, write) {
    let most = 0;
    for (let round = 0; !connection.destroyed; round++) {
      assert.ok(round < 2000, 'The reader was never closed.');
      write();
      most = Math.max(most, connection.writableLength);
      await new Promise(setImmediate);
    }
    return most;
  }

  it('loses its plain socket, with a bounded backlog', async () => {
    let server;
    const site = await start({ sockets: { push: (socket) => void (server = socket) } });
    (await open(site, '/push')).pause();
    const most = await mostWaiting(site.connections[0], () => server.send('x'.repeat(65_536)));
    assert.ok(most > 2 * MIB && most < 4.2 * MIB, `${most} bytes waited`);
    await site.isWell();
  });

  it('is closed sooner when its messages are tiny, since each costs more than its bytes', async () => {
    let server;
    const site = await start({ sockets: { push: (socket) => void (server = socket) } });
    (await open(site, '/push')).pause();
    const [connection] = site.connections;
    while (connection.writableLength === 0) server.send('x'.repeat(65_536));
    const most = await mostWaiting(connection, () => Array.from({ length: 1000 }, () => server.send('x')));
    assert.ok(most < MIB / 2, `${most} bytes waited`);
  });

  it('is closed when it stays just over 2 MiB behind, and not when it stays under', async () => {
    const servers = [];
    const site = await start({ sockets: { push: (socket) => void servers.push(socket) } });
    for (const [at, backlog] of [1.5 * MIB, 2.5 * MIB].entries()) {
      (await open(site, '/push')).pause();
      while (servers[at].bufferedAmount < backlog) servers[at].send('x'.repeat(65_536));
    }
    await until(() => site.connections[1].destroyed);
    assert.equal(site.connections[0].destroyed, false);
  });

  it('leaves its channel, whose other clients get every broadcast', async () => {
    const left = [];
    function shout() {
      this.to('all').emit('news', 'x'.repeat(100_000));
    }
    const messages = {
      shout,
      enter: (ctx) => ctx.client.join('all'),
      disconnect: (ctx) => left.push(ctx.data),
    };
    const site = await start({ messages });
    const [stuck, reader] = [await joinByHand(site), await join(site)];
    stuck.send('42/chat,1["enter"]');
    await Promise.all([until(() => stuck.heard[2]), reader.ask('enter')]);
    stuck.pause();
    let sent = 0;
    for (; left.length === 0; sent++) {
      assert.ok(sent < 400, 'The reader was never closed.');
      await reader.ask('shout');
    }
    assert.deepEqual([site.connections[0].destroyed, reader.heard.length, left.length], [true, sent, 1]);
  });

  it('leaves its channel when it stops polling', async () => {
    const left = gate();
    const connect = (ctx) =>
      void (ctx.data.flood && setImmediate(() => ctx.client.emit('news', 'x'.repeat(3 * MIB))));
    const site = await start({ messages: { connect, disconnect: (ctx) => left.open(ctx.data) } });
    const url = '/socket.io/?EIO=4&transport=polling';
    const { sid } = JSON.parse((await site.get(url)).text.slice(1));
    await site.post(`${url}&sid=${sid}`, { body: '40/chat,{"flood":true}' });
    assert.equal(await left, 'forced close');
  });
});
