import type { Socket } from 'socket.io';
import { MAX_BACKLOG_BYTES } from '../slow-readers';
import { cut, sizeOf } from './engine';

/** The private method through which all that Socket.IO sends reaches a client's transport. */
interface Writer {
  writeToEngine(packets: unknown, options: unknown): void;
}

/**
 * What is sent to a client while it is connecting.
 *
 * Socket.IO can refuse a client only before it counts as connected, and until then broadcasts pass it by. So
 * the socket is listed as connected meanwhile, with its output kept here. An accepted client then gets all
 * that it would expect, such as the news of its own arrival, and a refused one gets nothing.
 */
export class HeldOutput {
  readonly #socket: Socket;
  readonly #client: Socket['client'];
  readonly #writes: { packets: unknown; options: unknown }[] = [];
  #bytes = 0;

  /**
   * It gives nothing if this Socket.IO lacks the private method. As in any Socket.IO middleware, an emit to the
   * client then goes out at once, and broadcasts reach it only once it is connected.
   */
  static start(socket: Socket): HeldOutput | undefined {
    const client = socket.client as unknown as Partial<Writer>;
    return typeof client.writeToEngine === 'function' ? new HeldOutput(socket) : undefined;
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    this.#client = socket.client;
    const client = Object.create(this.#client) as Writer;
    client.writeToEngine = (packets, options) => this.write(packets, options);
    Object.assign(socket, { client, connected: true });
    socket.nsp.sockets.set(socket.id, socket);
    void socket.join(socket.id);
  }

  /** Holds encoded packets. */
  write(packets: unknown, options: unknown): void {
    if (this.#bytes > 2 * MAX_BACKLOG_BYTES) return cut(this.#socket.conn);
    for (const packet of [packets].flat()) this.#bytes += sizeOf(packet);
    this.#writes.push({ packets, options });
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
    const client = this.#client as unknown as Writer;
    for (const { packets, options } of this.#writes) client.writeToEngine(packets, options);
  }
}
