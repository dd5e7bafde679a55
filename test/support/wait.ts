import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves to the condition's first truthy result, or fails after `ms`. */
export async function until(condition, ms = 10_000) {
  const deadline = Date.now() + ms;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Not true within ${ms} ms: ${condition}`);
    await sleep(10);
  }
}

/** A promise that its `open(value)` resolves. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return Object.assign(opened, { open });
}

/** What the work throws or rejects with. It is a failure if it does neither. */
export async function failureOf(work) {
  const outcome = await (async () => work())().then(
    () => undefined,
    (error) => ({ error }),
  );
  if (!outcome) throw new Error(`Expected to fail: ${work}`);
  return outcome.error;
}

// These ports lie below the range from which the system assigns its own.
const [FIRST_PORT, BLOCKS, BLOCK_SIZE] = [12_000, 200, 100];
const ownPorts = [];

/** A server that listens on the loopback port, or undefined if the port is taken. */
async function tryPort(port) {
  const server = net.createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  return once(server, 'listening').then(
    () => server,
    () => undefined,
  );
}

/** Reserves a block of ports for this process, by listening on the block's first port until the process ends. */
async function reservePorts() {
  for (let block = 0; block < BLOCKS; block++) {
    const first = FIRST_PORT + ((process.pid + block) % BLOCKS) * BLOCK_SIZE;
    const reservation = await tryPort(first);
    if (!reservation) continue;
    reservation.unref();
    for (let port = first + 1; port < first + BLOCK_SIZE; port++) ownPorts.push(port);
    return;
  }
  throw new Error('Every block of test ports is taken.');
}

/** A free loopback port, which neither the system nor a test in another process will take in the meantime. */
export async function freePort() {
  for (;;) {
    if (ownPorts.length === 0) await reservePorts();
    const port = ownPorts.shift();
    const server = await tryPort(port);
    if (!server) continue;
    await once(server.close(), 'close');
    return port;
  }
}

/** Whether something listens on the loopback port. */
export function isListening(port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1');
    socket.once('error', () => resolve(false));
    socket.once('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
}
