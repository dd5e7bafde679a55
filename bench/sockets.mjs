// node bench/sockets.mjs [--connections 10000] [--messages 40000] [--rounds 9] [--only cpu|memory]
// Compares Ravel with bare Socket.IO and bare ws in one run: the server's CPU time for an acknowledged
// message, and its memory for an idle connection. Each server is a process of its own, on loopback.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import WebSocket from 'ws';
import { median, spread, table } from './lib/report.mjs';

const number = (fallback) => ({ type: 'string', default: String(fallback) });
const { values: flags } = parseArgs({
  options: {
    connections: number(10_000),
    messages: number(40_000),
    rounds: number(9),
    only: { type: 'string' },
  },
});
const [CONNECTIONS, MESSAGES, ROUNDS] = [flags.connections, flags.messages, flags.rounds].map(Number);
const [SENDERS, BATCH, WARM_UP_CONNECTIONS, MEMORY_SAMPLES] = [50, 100, 200, 4];

/** Where the server has a guard, each of its connections gets a user and a session of its own. */
async function start(kind, connections) {
  const child = fork(new URL('apps/sockets.cjs', import.meta.url), [kind], { execArgv: ['--expose-gc'] });
  const [{ port }] = await once(child, 'message');
  const ask = async (question) => (child.send(question), (await once(child, 'message'))[0]);
  const cookies = kind.endsWith('signed-in') ? await ask({ sessions: connections }) : [];
  const stop = () => (child.kill('SIGKILL'), once(child, 'exit'));
  return { kind, port, cookies, ask, stop };
}

/** The client speaks Socket.IO's protocol itself, so that it takes little of the machine from the server. */
async function connect({ kind, port, cookies }) {
  const headers = cookies.length > 0 ? { cookie: cookies.pop() } : {};
  const isPlain = kind.startsWith('ws');
  const path = isPlain ? 'echo' : 'socket.io/?EIO=4&transport=websocket';
  const socket = new WebSocket(`ws://127.0.0.1:${port}/${path}`, { headers }).on('error', () => {});
  if (isPlain) return once(socket, 'open').then(() => socket);
  await once(socket, 'message');
  socket.send('40/chat,');
  assert.match(String((await once(socket, 'message'))[0]), /^40\/chat,/);
  return socket.on('message', (data) => data.length === 1 && socket.send('3'));
}

async function connectMany(server, count) {
  const sockets = [];
  while (sockets.length < count) {
    const batch = Array.from({ length: Math.min(BATCH, count - sockets.length) }, () => connect(server));
    sockets.push(...(await Promise.all(batch)));
  }
  return sockets;
}

/** Sends messages one after the other, and checks each acknowledgement. */
function converse(socket, count) {
  return new Promise((resolve, reject) => {
    let id = 0;
    const send = () => socket.send(`42/chat,${++id}["say",{"text":"Hello there"}]`);
    socket.on('message', function onReply(data) {
      if (data.length === 1) return;
      if (String(data) !== `43/chat,${id}[{"data":{"text":"Hello there"}}]`)
        return reject(new Error(String(data)));
      if (id < count) send();
      else resolve(socket.off('message', onReply));
    });
    send();
  });
}

async function compareCpu() {
  const kinds = {
    io: 'Bare Socket.IO',
    'io-ravel': 'Channel',
    'io-ravel-signed-in': 'Channel, @authenticated',
  };
  const runs = [];
  for (const kind of Object.keys(kinds)) {
    const server = await start(kind, SENDERS);
    runs.push({ server, sockets: await connectMany(server, SENDERS), costs: [] });
  }
  const each = Math.ceil(MESSAGES / SENDERS);
  // The servers take turns, so that a change in the machine's speed falls on all of them. Round 0 warms up.
  for (let round = 0; round <= ROUNDS; round++) {
    for (const { server, sockets, costs } of runs) {
      const before = await server.ask('cpu');
      await Promise.all(sockets.map((socket) => converse(socket, each)));
      if (round > 0) costs.push(((await server.ask('cpu')) - before) / (each * SENDERS));
    }
  }
  for (const { server } of runs) await server.stop();
  const ratio = (costs) => median(costs.map((cost, at) => cost / runs[0].costs[at])).toFixed(2);
  table(
    'CPU for an acknowledged message (target: 1.15 times at most)',
    ['Server', 'µs', 'Times bare'],
    runs.map(({ server, costs }) => [kinds[server.kind], spread(costs, 1), ratio(costs)]),
  );
}

async function memoryOf(kind) {
  const server = await start(kind, WARM_UP_CONNECTIONS + CONNECTIONS);
  // The first connections load and compile code, which is no cost of each.
  await connectMany(server, WARM_UP_CONNECTIONS);
  const before = await server.ask('memory');
  await connectMany(server, CONNECTIONS);
  // Signed-in users are checked every few seconds. The least of some samples leaves out a check that is under way.
  let after = await server.ask('memory');
  for (let sample = 1; sample < MEMORY_SAMPLES; sample++) {
    await sleep(1000);
    const next = await server.ask('memory');
    if (next.heapUsed < after.heapUsed) after = next;
  }
  assert.equal(after.open, WARM_UP_CONNECTIONS + CONNECTIONS);
  await server.stop();
  const each = (key) => (after[key] - before[key]) / CONNECTIONS;
  return { heap: each('heapUsed') + each('external'), rss: each('rss') };
}

async function compareMemory() {
  const rows = [];
  for (const [base, bareName, name] of [
    ['io', 'Bare Socket.IO', 'Channel'],
    ['ws', 'Bare ws', '@websocket'],
  ]) {
    const bare = await memoryOf(base);
    const cells = (used) =>
      ['heap', 'rss'].flatMap((key) => [(used[key] / 1024).toFixed(2), (used[key] / bare[key]).toFixed(2)]);
    rows.push([bareName, ...cells(bare)]);
    rows.push([name, ...cells(await memoryOf(`${base}-ravel`))]);
    // Making the sessions leaves free pages, which the connections fill, so resident memory would understate them.
    const [heap, times] = cells(await memoryOf(`${base}-ravel-signed-in`));
    rows.push([`${name}, @authenticated`, heap, times, '', '']);
  }
  table(
    `Memory for each of ${CONNECTIONS.toLocaleString('en')} idle connections (target: 1.25 times at most)`,
    ['Server', 'Heap, KiB', 'Times bare', 'Resident, KiB', 'Times bare'],
    rows,
  );
  console.log(
    '\nThe bare servers know no users. With @authenticated, each connection has its own user and session.',
  );
}

if (flags.only !== 'memory') await compareCpu();
if (flags.only !== 'cpu') await compareMemory();
