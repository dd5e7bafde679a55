import { once } from 'node:events';
import net from 'node:net';
import { decorate, Routes } from 'ravel';
import { Channel, message, websocket } from 'ravel/sockets';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { afterTest } from '../support/cleanup';
import { serveAccounts } from '../support/sign-in';

/** Gives a class a method for each entry of a table, whose values are `handler` or `[...decorators, handler]`. */
function fill(Class, table, decorators, decoratorFor) {
  const members = {};
  for (const [name, given] of Object.entries(table)) {
    const parts = [given].flat();
    Object.defineProperty(Class.prototype, name, { value: parts.pop(), writable: true, configurable: true });
    members[name] = [...decoratorFor(name), ...parts];
  }
  return decorate(Class, decorators, members);
}

/** A Channel from a table of its messages, which may also hold `connect` and `disconnect`. */
export function channelOf(table = {}, decorators = [], path = '/chat') {
  class Chat extends Channel {
    constructor() {
      super(path);
    }
  }
  return fill(Chat, table, decorators, (name) => (/^(dis)?connect$/.test(name) ? [] : [message(name)]));
}

/** Routes from a table of plain WebSockets, by path. */
export function socketsOf(table, decorators = []) {
  class Plain extends Routes {
    constructor() {
      super('/');
    }
  }
  return fill(Plain, table, decorators, (path) => [websocket(path)]);
}

export const echo = (socket) => socket.on('message', (data, binary) => socket.send(data, { binary }));

/** A started app with accounts and these classes. A user's name is also their token. */
export async function serveSockets(routes, { methods = {}, ...parts } = {}) {
  const verifyToken = (token) => site.users.find(({ name }) => name === token);
  const site = await serveAccounts({
    ...parts,
    routes: [routes].flat(),
    methods: { verifyToken, ...methods },
  });
  return site;
}

/** The header that a browser of the tests would send. */
export const cookieOf = ({ jar }) => ({ cookie: [...jar].map((pair) => pair.join('=')).join('; ') });

/**
 * Connects a stock Socket.IO client, or rejects with its `connect_error`. `heard` lists the events that it gets,
 * `left` resolves to the reason of its disconnection, and `ask` gives an acknowledgement's data or status.
 */
export function join({ port }, { path = '/chat', headers = {}, enginePath, ...options } = {}) {
  const client = io(`http://127.0.0.1:${port}${path}`, {
    transports: ['websocket'],
    forceNew: true,
    reconnection: false,
    extraHeaders: headers,
    ...(enginePath && { path: enginePath }),
    ...options,
  });
  afterTest(() => client.close());
  const heard = [];
  client.onAny((...event) => heard.push(event));
  const left = new Promise((resolve) => client.once('disconnect', resolve));
  const ask = async (...args) => {
    const { data, error } = await client.emitWithAck(...args);
    return error?.status ?? data;
  };
  return new Promise((resolve, reject) => {
    client.once('connect', () => resolve(Object.assign(client, { heard, left, ask })));
    client.once('connect_error', reject);
  });
}

/**
 * Opens a stock `ws` client, or rejects with the status, headers and text of the refusal. `heard` lists its
 * messages as text, and `closed` resolves to its close code.
 */
export function open({ port }, path, options = {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, options.protocols, options);
  afterTest(() => socket.terminate());
  const heard = [];
  socket.on('message', (data) => heard.push(String(data)));
  const closed = new Promise((resolve) => socket.once('close', resolve));
  return new Promise((resolve, reject) => {
    socket.on('error', reject).once('upgrade', ({ headers }) => Object.assign(socket, { headers }));
    socket.once('open', () => resolve(Object.assign(socket, { heard, closed })));
    socket.once('unexpected-response', async (_request, response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      const { statusCode: status, headers } = response;
      reject(Object.assign(new Error(`Refused with ${status}`), { status, headers, text }));
    });
  });
}

export const ENGINE = '/socket.io/?EIO=4&transport=websocket';

/** A `ws` client that has joined /chat by speaking Socket.IO's protocol, for what a stock client won't do. */
export async function joinByHand(site, options = {}) {
  const socket = await open(site, ENGINE, options);
  socket.send('40/chat,');
  while (!socket.heard.some((packet) => packet.startsWith('40/chat,'))) await once(socket, 'message');
  return socket;
}

/** A TCP connection that has sent a WebSocket's handshake, followed by `more`. `text` is what it has received. */
export async function dial({ port }, path, more = Buffer.alloc(0), lines = []) {
  const socket = Object.assign(net.connect(port, '127.0.0.1'), { text: '' });
  afterTest(() => socket.destroy());
  socket.on('error', () => {}).on('data', (data) => (socket.text += data.toString('latin1')));
  await once(socket, 'connect');
  const head = [
    `GET ${path} HTTP/1.1`,
    'Host: 127.0.0.1',
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`,
    ...lines,
  ];
  socket.write(Buffer.concat([Buffer.from(`${head.join('\r\n')}\r\n\r\n`), more]));
  return socket;
}

/** A client's text frame of up to 125 bytes. Its mask is zero, which leaves the payload as it is. */
export const frame = (text) =>
  Buffer.concat([Buffer.from([0x81, 0x80 | text.length, 0, 0, 0, 0]), Buffer.from(text)]);
