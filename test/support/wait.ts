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

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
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
