import { Redis, type Command } from 'ioredis';
import { UsageError } from '../../../../decorators/usage-error';
import type { Work } from '../../../core/unit-of-work';
import type { KeyValueStore } from '../key-value-store';
import { translated } from '../outage';
import type { Reply } from './arguments';
import type { Server } from './server';
import { Session } from './session';

const ANSWERS_BETWEEN_YIELDS = 1000;

const toBinary = (arg: unknown): string =>
  (Buffer.isBuffer(arg) ? arg : Buffer.from(String(arg))).toString('latin1');
const toBytes = (text: string): Buffer => Buffer.from(text, 'latin1');
const closed = (): Error => new Error('Connection is closed.');

/** A reply as ioredis's parser would give it. */
function parsed(reply: Reply): unknown {
  if (typeof reply === 'string') return toBytes(reply);
  if (typeof reply === 'bigint') return Number(reply);
  if (reply instanceof Error) return translated(reply);
  return Array.isArray(reply) ? reply.map(parsed) : reply;
}

/**
 * An ioredis client with no socket: its commands go to a store in this process. So arguments, callbacks,
 * Buffer variants and pipelines are all ioredis's own.
 */
export class MemoryClient extends Redis implements KeyValueStore {
  readonly #server: Server;
  readonly #work: Work;
  readonly #session: Session;
  readonly #unsettled: (() => void)[] = [];
  #answered = 0;

  constructor(server: Server, work: Work) {
    super({ lazyConnect: true, maintNotifications: 'disabled' });
    this.#server = server;
    this.#work = work;
    // As over a socket, a message comes later, and outside the publisher's unit of work.
    this.#session = new Session(server, (event, ...parts) => {
      work.begin(() => setImmediate(() => this.#hear(event, parts.map(toBytes))));
    });
    void this.connect().catch(() => {});
  }

  clone(): KeyValueStore {
    return new MemoryClient(this.#server, this.#work);
  }

  override duplicate(): never {
    return this.clone() as never;
  }

  override connect(): Promise<void> {
    this.status = this.#server.isClosed ? 'end' : 'ready';
    if (this.#server.isClosed) return Promise.reject(translated(closed()));
    this.#server.clients.add(this);
    this.#emitLater('connect', 'ready');
    return Promise.resolve();
  }

  override disconnect(reconnect = false): void {
    if (reconnect || !this.#server.clients.delete(this)) return;
    this.status = 'end';
    this.#session.end(closed());
    this.#emitLater('close', 'end');
  }

  override monitor(): never {
    return this.call('monitor') as never;
  }

  override sendCommand(command: Command, pipeline?: unknown): unknown {
    const name = command.name.toLowerCase();
    const answer = (reply: Reply): void =>
      this.#settleFairly(() =>
        reply instanceof Error ? command.reject(translated(reply)) : command.resolve(parsed(reply)),
      );
    try {
      if (this.status === 'end') throw closed();
      if (name === 'quit') {
        this.disconnect();
        answer('OK');
      } else this.#session.send(name, command.args.map(toBinary), answer);
    } catch (error) {
      if (error instanceof UsageError && !pipeline) throw error;
      answer(error as Error);
    }
    return command.promise;
  }

  /** Yields to the event loop now and then. Otherwise a loop that polls the store would starve timers and sockets. */
  #settleFairly(settle: () => void): void {
    if (++this.#answered < ANSWERS_BETWEEN_YIELDS) return settle();
    if (this.#unsettled.push(settle) > 1) return;
    setImmediate(() => {
      this.#answered = 0;
      for (const each of this.#unsettled.splice(0)) each();
    });
  }

  #emitLater(...events: string[]): void {
    for (const event of events) this.#work.begin(() => process.nextTick(() => this.emit(event)));
  }

  #hear(event: string, parts: Buffer[]): void {
    if (this.status === 'end') return;
    this.emit(event, ...parts.map(String));
    // ioredis gives the pattern as text, even in the event that gives the rest as Buffers.
    this.emit(`${event}Buffer`, ...parts.map((part, at) => (at < parts.length - 2 ? String(part) : part)));
  }
}
