import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type pg from 'pg';

/** The parts of pg's protocol connection that its types leave out. */
interface Protocol extends EventEmitter {
  readonly stream: Duplex;
}

/** Told once: with no error when the server has acknowledged, or with the server's own error. */
type OnReply = (error?: Error) => void;

/** One message of PostgreSQL's protocol: a letter, a length and a body. */
function message(type: string, body = ''): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`, 'latin1');
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

const FLUSH = message('H');

/** Closes a portal that doesn't exist, which does nothing except get a reply. */
const PROBE = Buffer.concat([message('C', 'Pravel\0'), FLUSH]);

/** Parse, Bind and Execute, with no Sync: if they fail, the server skips the statement that follows them. */
const unsynced = (sql: string): Buffer =>
  Buffer.concat([
    message('P', `\0${sql}\0\0\0`),
    message('B', '\0'.repeat(8)),
    message('E', '\0'.repeat(5)),
    FLUSH,
  ]);

/**
 * Puts messages of our own in the same packet as one of pg's statements, and keeps their replies from pg.
 * They end in a Flush, so the server acknowledges them before it runs the statement, however long that takes.
 */
export class PostgresWire {
  readonly #protocol: Protocol;
  readonly #begins = new Map<string, Buffer>();
  #unwanted: Buffer[] = [];
  #onReply: OnReply | undefined;

  /** Undefined for a client that doesn't speak the protocol in JavaScript, such as pg-native's. */
  static of(client: pg.ClientBase): PostgresWire | undefined {
    const { connection } = client as unknown as { connection?: Partial<Protocol> };
    return connection?.stream?.cork ? new PostgresWire(connection as Protocol) : undefined;
  }

  private constructor(protocol: Protocol) {
    this.#protocol = protocol;
    this.#filter('parseComplete', () => {});
    this.#filter('commandComplete', () => this.#reply());
    protocol.on('closeComplete', () => this.#reply());
    protocol.prependListener('errorMessage', (error: Error) => this.#reply(error));
  }

  /** Sends `begin`, or else a probe, together with whatever `send` gives to pg. */
  sendAhead(begin: string | undefined, onReply: OnReply, send: () => void): void {
    const { stream } = this.#protocol;
    this.#onReply = onReply;
    stream.cork();
    try {
      if (begin === undefined) stream.write(this.#probe());
      else stream.write(this.#begins.get(begin) ?? this.#encode(begin));
      send();
    } finally {
      stream.uncork();
    }
  }

  /** Has the server drop a prepared statement, with the next probe. */
  forget(name: string): void {
    this.#unwanted.push(message('C', `S${name}\0`));
  }

  #probe(): Buffer {
    return this.#unwanted.length > 0 ? Buffer.concat([...this.#unwanted.splice(0), PROBE]) : PROBE;
  }

  #encode(begin: string): Buffer {
    const bytes = unsynced(begin);
    this.#begins.set(begin, bytes);
    return bytes;
  }

  #reply(error?: Error): void {
    const onReply = this.#onReply;
    this.#onReply = undefined;
    onReply?.(error);
  }

  /** Gives an event to `ours`, in place of pg's listeners, while our messages await their reply. */
  #filter(event: string, ours: () => void): void {
    const protocol = this.#protocol;
    const listeners = protocol.listeners(event);
    protocol.removeAllListeners(event).on(event, (reply: unknown) => {
      if (this.#onReply) ours();
      else for (const listener of listeners) Reflect.apply(listener, protocol, [reply]);
    });
  }
}
