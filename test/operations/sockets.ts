import { once } from 'node:events';
import net from 'node:net';
import { afterTest } from '../support/cleanup';

/** A bare connection to a loopback port. `received` fills as it goes; `closed` resolves to all of it. */
export async function connect(port, options = {}) {
  const socket = net.connect({ port, host: '127.0.0.1', ...options });
  afterTest(() => socket.destroy());
  const connection = { socket, received: '' };
  socket.setEncoding('latin1').on('data', (text) => (connection.received += text));
  socket.on('error', () => {});
  connection.closed = new Promise((resolve) => socket.on('close', () => resolve(connection.received)));
  await once(socket, 'connect');
  return connection;
}

export const requestFor = (path, headers = '') => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n`;

export const connectionsOf = (app) =>
  new Promise((resolve) => app.server.getConnections((_, count) => resolve(count)));
