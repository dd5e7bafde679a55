import type { Socket } from 'socket.io';
import { MAX_BACKLOG } from '../slow-readers';
import { cut, sizeOf } from './engine';

type Write = [packets: unknown, options: unknown];
type Writer = { writeToEngine(...write: Write): void };

/**
 * What is sent to a client while its channel's `connect` runs.
 *
 * Socket.IO can refuse a client only before it counts as connected, and until then broadcasts pass it by. So
 * the socket is listed as connected meanwhile, with its output kept here. An accepted client then gets all
 * that it would expect, such as the news of its own arrival, and a refused one gets nothing.
 */
export class HeldOutput {
  readonly #socket: Socket;
  readonly #client: Socket['client'];
  readonly #writes: Write[] = [];
  #bytes = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#client = socket.client;
    const writeToEngine = (...write: Write): void => {
      if (this.#bytes > 2 * MAX_BACKLOG) return cut(socket.conn);
      for (const packet of [write[0]].flat()) this.#bytes += sizeOf(packet);
      this.#writes.push(write);
    };
    const client: unknown = Object.assign(Object.create(this.#client), { writeToEngine });
    Object.assign(socket, { client, connected: true });
    socket.nsp.sockets.set(socket.id, socket);
    void socket.join(socket.id);
  }

  /** Hands the socket back to Socket.IO. Returns false if the app has called its `disconnect()` meanwhile. */
  restore(): boolean {
    const socket = this.#socket;
    const { connected } = socket;
    Object.assign(socket, { client: this.#client, connected: false });
    socket.nsp.sockets.delete(socket.id);
    return connected;
  }

  /** Sends what was held, once the client has been accepted. */
  flush(): void {
    for (const write of this.#writes) (this.#client as unknown as Writer).writeToEngine(...write);
  }
}
