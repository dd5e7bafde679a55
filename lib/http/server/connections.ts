import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setImmediate as afterIo, setTimeout as sleep } from 'node:timers/promises';
import { isSecure } from './server';

/** What Node keeps on an HTTP socket. Reading it at close saves keeping a record of each request. */
interface HttpSocket extends Socket {
  /** The response under way. `_header` is its head as sent, which `getHeader` misses after `writeHead`. */
  _httpMessage?: (ServerResponse & { _header?: string | null }) | null;
  /** Gone once the socket is upgraded. `incoming` is the last request read. */
  parser?: { incoming?: IncomingMessage | null } | null;
}

// The times are in milliseconds.
const SWEEP_INTERVAL = 10;
/** A busy client's next request may be on the wire already, and ending its connection would lose it. */
const IDLE_GRACE = 100;
/** For a new connection to send its first byte, and for the reader of an ended stream to take the rest. */
const SILENCE_GRACE = 500;
const EVENT_STREAM = /^content-type:\s*text\/event-stream/im;

const ignore = (): void => {};

/** A server's open connections, and the ending of them. */
export class Connections {
  readonly #server: Server;
  readonly #sockets = new Set<HttpSocket>();
  /** The TCP sockets whose TLS handshake has not ended, by the client's address. */
  readonly #handshaking = new Map<string, Socket>();
  readonly #endedAt = new WeakMap<HttpSocket, number>();
  #accepted = 0;

  constructor(server: Server) {
    this.#server = server;
    const sockets = this.#sockets;
    function forget(this: Socket): void {
      sockets.delete(this);
    }
    server.on(isSecure(server) ? 'secureConnection' : 'connection', (socket: Socket) => {
      this.#accepted++;
      sockets.add(socket.on('close', forget));
    });
    if (isSecure(server)) this.#trackHandshakes();
  }

  #trackHandshakes(): void {
    // Node has no public link from a TLS socket to its TCP socket, but the two share the client's address.
    const keyOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort}`;
    this.#server.on('connection', (socket: Socket) => {
      const key = keyOf(socket);
      this.#handshaking.set(key, socket);
      socket.on('close', () => this.#handshaking.delete(key));
    });
    this.#server.on('secureConnection', (socket: Socket) => this.#handshaking.delete(keyOf(socket)));
  }

  /** Leaves a connection to a new owner, who will end it. */
  disown(socket: object): void {
    this.#sockets.delete(socket as HttpSocket);
  }

  /** From now on responses say `Connection: close`, so that clients move away by themselves. */
  stopKeepingAlive(): void {
    this.#server.prependListener('request', (_, response) => (response.shouldKeepAlive = false));
    for (const { _httpMessage: response, parser } of this.#sockets) {
      // Closing after this response would lose those of the requests pipelined behind it.
      if (response && !response.headersSent && parser?.incoming === response.req)
        response.shouldKeepAlive = false;
    }
  }

  /** Closes the port, and waits until no connection is left and `isBusy` is false. After `ms` it cuts them. */
  async close(ms: number, isBusy: () => boolean): Promise<{ wasCut: boolean }> {
    const began = performance.now();
    const isOpen = (): boolean => this.#sockets.size > 0 || isBusy();
    if (this.#server.listening) await this.#closePort(began + Math.min(ms, IDLE_GRACE));
    while (isOpen() && performance.now() - began < ms) {
      this.#sweep(performance.now() - began);
      await sleep(SWEEP_INTERVAL);
      // What has arrived meanwhile is read first, so that its connection isn't taken for idle.
      await afterIo();
    }
    const wasCut = isBusy() || [...this.#sockets].some((socket) => socket._httpMessage);
    for (const socket of [...this.#sockets, ...this.#handshaking.values()]) socket.destroy();
    return { wasCut };
  }

  async #closePort(latest: number): Promise<void> {
    // The system resets connections that are still in its queue, and Node takes one from it each turn.
    await afterIo();
    let seen = -1;
    while (seen !== this.#accepted && performance.now() < latest) {
      seen = this.#accepted;
      await afterIo();
    }
    // close() would end idle connections at once; see #sweep for when that is safe.
    Object.assign(this.#server, { closeIdleConnections: ignore }).close();
    Reflect.deleteProperty(this.#server, 'closeIdleConnections');
  }

  #sweep(elapsed: number): void {
    let isFlushing = false;
    for (const socket of this.#sockets) {
      const response = socket._httpMessage;
      if (!socket.parser || EVENT_STREAM.test(response?._header ?? '')) this.#endLongLived(socket, elapsed);
      else if (response?.writableEnded) isFlushing = true;
      else if (socket.bytesRead === 0 && elapsed >= SILENCE_GRACE) socket.destroy();
    }
    // Node counts as idle a connection that is still sending an ended response, and would cut it short.
    if (elapsed >= IDLE_GRACE && !isFlushing) this.#server.closeIdleConnections();
  }

  /** Ends an event stream or an upgraded socket, neither of which would end by itself. */
  #endLongLived(socket: HttpSocket, elapsed: number): void {
    const endedAt = this.#endedAt.get(socket);
    if (endedAt === undefined) {
      this.#endedAt.set(socket, elapsed);
      // Its writer doesn't know yet, and a write after the end is an error.
      socket._httpMessage?.on('error', ignore).end();
      socket.on('error', ignore).destroySoon();
    } else if (elapsed - endedAt >= SILENCE_GRACE) socket.destroy();
  }
}
