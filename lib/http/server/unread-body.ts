// Lets a client that is still sending its body read the response. Many clients read nothing until they have
// written everything, and closing a socket with unread bytes resets it, which discards the response too.
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Context } from '../../../decorators/context';
import { responseOf } from './response';
import { http2StreamOf } from './protocols';

/** The longest that a connection stays open to take the rest of a body, and the longest silence in that time. */
const LINGER_MS = 30_000;
const LINGER_IDLE_MS = 5000;

/** Puts off Node's closing of the connection until the request has arrived whole: a lingering close. */
function lingerBeforeClose(req: IncomingMessage, socket: Socket): void {
  const close = socket.destroySoon.bind(socket);
  socket.destroySoon = () => {
    socket.destroySoon = close;
    if (req.complete || socket.destroyed) return close();
    const deadline = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket.setTimeout(LINGER_IDLE_MS, () => socket.destroy()).once('close', () => clearTimeout(deadline));
    // A destroyed request never emits `end`. Its connection closes when the client closes it or falls silent.
    req.once('end', close);
  };
}

/** Reads and drops the rest of a body whose reader has given up. Node does so only if nothing has read any. */
function discard(req: IncomingMessage, socket: Socket): void {
  if (!req.destroyed) return void req.unpipe().resume();
  // Node stops reading from the socket when `push` returns false, as it does on a destroyed stream.
  req.push = () => true;
  socket.resume();
}

/** Call it before responding. It does nothing for a request that has arrived whole. */
export function drainUnreadBody(ctx: Context): void {
  const { req } = ctx;
  if (req.complete) return;
  const { raw } = responseOf(ctx);
  const isRefused = raw.statusCode >= 400 && req.readableDidRead;
  const mayClose = !raw.shouldKeepAlive || raw.hasHeader('connection');
  if (!isRefused && !mayClose) return;
  // HTTP/2 ends one stream without harm to its response, and an adapter has no connection.
  const socket = http2StreamOf(raw) ? undefined : (raw.socket ?? req.socket);
  if (!socket?.destroySoon) return;
  if (mayClose) lingerBeforeClose(req, socket);
  if (isRefused) raw.once('finish', () => discard(req, socket));
}
