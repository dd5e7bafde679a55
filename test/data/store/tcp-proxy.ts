import { once } from 'node:events';
import net from 'node:net';
import { afterTest } from '../../support/cleanup';

/**
 * Starts a TCP proxy to a loopback port. Setting `target` moves later connections, as a DNS change does.
 * `intercept(chunk, { client, server })` sees what clients send, and returns true to keep it from the server.
 */
export async function startProxy(target) {
  const sockets = new Set();
  const proxy = { target, port: 0, intercept: undefined };
  const listener = net.createServer((client) => {
    const server = net.connect(proxy.target, '127.0.0.1');
    const link = { client, server, isDetached: false };
    for (const socket of [client, server]) sockets.add(socket.on('error', () => {}));
    client.on('data', (chunk) => proxy.intercept?.(chunk, link) || server.write(chunk));
    // A detached link keeps the server's side open, so the server doesn't notice that its client has gone.
    client.on('close', () => link.isDetached || server.end());
    server.on('data', (chunk) => link.isDetached || client.write(chunk)).on('close', () => client.end());
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(proxy, { port: listener.address().port });
}
