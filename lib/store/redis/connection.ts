import { Cluster, Command, type Redis } from 'ioredis';
import { isOutage, outage, translated } from '../outage';
import { PATIENCE } from './settings';
import { TICK, watch } from './watchdog';

type Sent = [command: Command, ...destination: unknown[]];

export interface ConnectionOptions {
  /** Milliseconds of idleness before a ping; 0 for no pings. */
  keepalive: number;
  /** Whether a command may wait through failed attempts to connect, as it may while the app starts. */
  isPatient(): boolean;
  onFailure?(error: Error): void;
}

/**
 * Makes an ioredis client fail fast, with a 503. A command waits only for a connection that is opening and
 * hasn't failed yet, and one that has been refused is never sent afterwards.
 */
export class Connection {
  readonly client: Redis | Cluster;
  readonly #options: ConnectionOptions;
  readonly #transmit: (...sent: Sent) => unknown;
  #held: Sent[] = [];
  #holding: NodeJS.Timeout | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #lastError: Error | undefined;
  #wasReady = false;
  #isDown = false;
  #isMultiRefused = false;

  constructor(client: Redis | Cluster, options: ConnectionOptions) {
    this.client = client;
    this.#options = options;
    this.#transmit = client.sendCommand.bind(client) as (...sent: Sent) => unknown;
    client.sendCommand = (...sent: Sent) => this.#send(sent);
    const events: NodeJS.EventEmitter = client;
    events
      .on('connecting', () => this.#watch())
      .on('ready', () => this.#onReady())
      .on('close', () => this.#onClose())
      .on('end', () => this.#onEnd())
      .on('error', (error: Error & { lastNodeError?: Error }) => {
        this.#lastError = error.lastNodeError ?? error;
        // While no sentinel answers there is no socket, and so no `close`.
        if (error.message.startsWith('All sentinels')) this.#onClose();
      });
  }

  connect(): void {
    // A failure is heard as an event.
    if (this.client.status === 'wait') this.client.connect().catch(() => {});
  }

  /** Fails the commands that wait for a connection, and those that follow until there is one. */
  giveUp(error?: Error): void {
    this.#isDown = true;
    for (const [command] of this.#release()) command.reject(error ?? this.#outage());
  }

  /** Waits for the replies still owed, though not for a blocking command's, and disconnects. */
  async close(): Promise<void> {
    const { client } = this;
    if (client.status === 'end') return;
    const nodes = client instanceof Cluster ? client.nodes() : [client];
    const owed = nodes.flatMap((node) =>
      node.commandQueue.toArray().map(({ command }) => command as Command),
    );
    const replies = [...owed, ...this.#held.map(([command]) => command)]
      .filter(({ name }) => !Command.checkFlag('BLOCKING_COMMANDS', name))
      .map(({ promise }) => promise);
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, PATIENCE);
      void Promise.allSettled(replies)
        .then(resolve)
        .finally(() => clearTimeout(timer));
    });
    client.disconnect();
    this.#onEnd();
  }

  #send(sent: Sent): unknown {
    const [command] = sent;
    const { status } = this.client;
    if (status === 'connect' && isHandshake(command)) return this.#transmit(...sent);
    // A Cluster keeps a redirected command for as long as it is disconnected.
    if (command.isSettled) return command.promise;

    const { reject } = command;
    command.reject = (error) => reject.call(command, this.#explain(command, error));
    if ((status === 'ready' && this.#held.length === 0) || status === 'end') return this.#transmit(...sent);
    if (command.name === 'quit') {
      this.client.disconnect();
      command.resolve('OK');
    } else if (this.#isDown && !this.#options.isPatient()) {
      command.reject(this.#outage());
    } else {
      this.#held.push(sent);
      this.#holding ??= this.#countDown();
      this.connect();
    }
    return command.promise;
  }

  /** EXEC's own error doesn't say that it was an outage that spoilt the MULTI. */
  #explain(command: Command, error: Error): Error {
    const isSpoilt = command.name === 'exec' && this.#isMultiRefused;
    const explained = isSpoilt && !isOutage(error) ? outage(error) : translated(error);
    this.#isMultiRefused =
      command.name !== 'exec' && (this.#isMultiRefused || (command.inTransaction && isOutage(explained)));
    return explained;
  }

  /** In ticks, so that a blocked event loop doesn't use up the wait. */
  #countDown(): NodeJS.Timeout {
    let waited = 0;
    return setInterval(() => {
      waited = this.#options.isPatient() ? 0 : waited + TICK;
      if (waited >= PATIENCE) this.giveUp();
    }, TICK);
  }

  #release(): Sent[] {
    clearInterval(this.#holding);
    this.#holding = undefined;
    return this.#held.splice(0);
  }

  #watch(): void {
    this.#watchdog ??= watch(this.client, this.#options.keepalive, (error) => {
      this.#lastError = error;
      // A Cluster's other nodes may be well.
      if (!this.client.isCluster) this.#wasReady = false;
    });
  }

  #onReady(): void {
    [this.#wasReady, this.#isDown, this.#lastError] = [true, false, undefined];
    for (const sent of this.#release()) this.#transmit(...sent);
  }

  /** A connection that was well gets one attempt to come back before commands are refused. */
  #onClose(): void {
    const { client } = this;
    if (client instanceof Cluster) {
      (client as unknown as { flushQueue(error: Error): void }).flushQueue(this.#outage());
    }
    if (this.#wasReady) return void (this.#wasReady = false);
    this.#isDown = true;
    this.#options.onFailure?.(this.#cause());
    if (!this.#options.isPatient()) this.giveUp();
  }

  #onEnd(): void {
    clearInterval(this.#watchdog);
    this.#watchdog = undefined;
    this.giveUp();
  }

  #cause(): Error {
    return this.#lastError ?? new Error('There is no connection to Redis.');
  }

  #outage(): Error {
    return outage(this.#cause());
  }
}

/** Whether ioredis sends it by itself before the connection is ready. It reads these errors' text. */
function isHandshake({ name }: Command): boolean {
  return name === 'cluster' || Command.checkFlag('HANDSHAKE_COMMANDS', name);
}
