import { once } from 'node:events';
import net from 'node:net';

const COMMIT = /\bcommit\b/i;
/** How long a COMMIT is held after its connection was cut, so that the client's retry overlaps it. */
const COMMIT_DELAY = 150;

/** Starts a TCP proxy between the replicas and their database, both on loopback. */
export async function startProxy(databasePort) {
  const sockets = new Set();
  let commitsToCut = 0;

  function link(client) {
    const server = net.connect({ port: databasePort, host: '127.0.0.1', noDelay: true });
    let isCommitHeld = false;
    for (const socket of [client, server]) {
      sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    }
    server.on('data', (chunk) => client.write(chunk)).on('close', () => client.destroy());
    client.on('close', () => isCommitHeld || server.end());
    client.on('data', (chunk) => {
      if (commitsToCut === 0 || !COMMIT.test(chunk.toString('latin1'))) return void server.write(chunk);
      // The replica sees the same failure either way, but only every second COMMIT takes effect.
      isCommitHeld = commitsToCut-- % 2 === 0;
      client.destroy();
      if (isCommitHeld) setTimeout(() => server.end(chunk), COMMIT_DELAY);
    });
  }

  const listener = net.createServer({ noDelay: true }, link).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const cutAll = () => sockets.forEach((socket) => socket.destroy());
  return {
    port: listener.address().port,
    cutAll,
    /** Cuts the connections that send the next `count` COMMITs. */
    cutCommits: (count) => void (commitsToCut += count),
    close: () => (listener.close(), cutAll()),
  };
}
