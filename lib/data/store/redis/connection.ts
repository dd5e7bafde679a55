import { Cluster, Command, type Redis } from 'ioredis';
import type { Work } from '../../../core/unit-of-work';
import { isOutage, isReadOnly, outage, translated } from '../outage';
import { COMMAND_TIMEOUT } from './client';
import { forgetClosedSubscriber, rejectQueued } from './cluster-internals';
import { TICK_INTERVAL, watch } from './watchdog';

type Sent = [command: Command, ...destination: unknown[]];

export interface ConnectionOptions {
  work: Work;
  /** Milliseconds of idleness before a ping; 0 for no pings. */
  keepalive: number;
  /** Whether a command may wait through failed attempts to connect, as it may while the app starts. */
  isStarting(): boolean;
  /** Called when the connection has opened. Its commands are sent ahead of those that were waiting. */
  onOpen?(): void;
  /** Called when an attempt to connect has failed. */
  onFailure?(error: Error): void;
  /** Called when the connection is dropped because its server has become a replica. */
  onReadOnly?(): void;
}

/** The server refused to select the configured database. */
export class DatabaseRefused extends Error {}

/**
 * Makes an ioredis client fail fast, with a 503. A command waits only for a connection that is opening and
 * hasn't failed yet. A command that has been rejected is never sent afterwards.
 */
export class Connection {
  readonly client: Redis | Cluster;
  readonly #options: ConnectionOptions;
  readonly #transmit: (...sent: Sent) => unknown;
  /** The commands that wait for the connection to open. */
  #held: Sent[] = [];
  #holdTimer: NodeJS.Timeout | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #lastError: Error | undefined;
  /**
   * `up` lasts until a healthy socket closes. The connection is then `connecting`, as at the start, and commands
   * wait for it. Once an attempt has failed it is `down`, and commands are refused.
   */
  #state: 'connecting' | 'up' | 'down' = 'connecting';
  #isMultiRefused = false;
  /** True from `reconnect()` until the socket has closed, during which ioredis still says 'ready'. */
  #isReconnecting = false;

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
    if (this.client.status !== 'wait') return;
    // A socket's events run in the async context that opened it, which must not be some request's.
    const connecting = this.#options.work.begin(() => this.client.connect());
    // A failure arrives as an 'error' event too, and is handled there.
    connecting.catch(() => {});
  }

  /** Closes the socket and opens another, which looks the address up again. Commands wait for the new one. */
  reconnect(): void {
    if (this.#isReconnecting || this.client.status !== 'ready') return;
    this.#isReconnecting = true;
    this.client.disconnect(true);
  }

  /** Fails the commands that wait for a connection, and those that follow until there is one. */
  giveUp(error?: Error): void {
    this.#state = 'down';
    for (const [command] of this.#takeHeld()) command.reject(error ?? this.#outage());
  }

  /** Waits for the replies to the commands already sent, except blocking commands, and then disconnects. */
  async close(): Promise<void> {
    const { client } = this;
    if (client.status === 'end') return;
    const nodes = client instanceof Cluster ? client.nodes() : [client];
    const unanswered = nodes.flatMap((node) =>
      node.commandQueue.toArray().map(({ command }) => command as Command),
    );
    const replies = [...unanswered, ...this.#held.map(([command]) => command)]
      .filter(({ name }) => !Command.checkFlag('BLOCKING_COMMANDS', name))
      .map(({ promise }) => promise);
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, COMMAND_TIMEOUT);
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
    if (status === 'connect' && isHandshake(command)) return this.#sendHandshake(sent);
    // A Cluster keeps a redirected command for as long as it is disconnected.
    if (command.isSettled) return command.promise;

    const { reject } = command;
    command.reject = (error) => reject.call(command, this.#explain(command, error));
    if (command.name === 'exec') this.#inspectResults(command);
    else if (command.name === 'select') this.#forgetIfRefused(command);
    const isOpen = status === 'ready' && !this.#isReconnecting && this.#held.length === 0;
    if (isOpen || status === 'end') return this.#transmit(...sent);
    if (command.name === 'quit') {
      this.client.disconnect();
      command.resolve('OK');
    } else if (this.#state === 'down' && !this.#options.isStarting()) {
      command.reject(this.#outage());
    } else {
      this.#held.push(sent);
      this.#holdTimer ??= this.#startHoldTimer();
      this.connect();
    }
    return command.promise;
  }

  /** When its SELECT fails, ioredis carries on in database 0. Here the attempt to connect fails instead. */
  #sendHandshake(sent: Sent): unknown {
    const [{ name, args, promise }] = sent;
    const isOwnSelect = name === 'select' && Number(args[0]) === (this.client as Redis).condition?.select;
    this.#transmit(...sent);
    if (!isOwnSelect) return promise;
    return promise.catch((error: Error) => {
      // A lost socket or a refused password fails the rest of the handshake too, and ioredis reports that.
      if (error.name !== 'ReplyError' || error.message.startsWith('NOAUTH')) throw error;
      this.#lastError = isOutage(translated(error)) ? error : new DatabaseRefused(error.message);
      this.client.disconnect(true);
      // The handshake waits for this promise, so the client never becomes ready on this socket.
      return new Promise(() => {});
    });
  }

  /** ioredis remembers the database of an app's SELECT for its next connection, even if the SELECT failed. */
  #forgetIfRefused(select: Command): void {
    const client = this.client as Redis;
    const before = client.condition?.select ?? client.options.db ?? 0;
    select.promise.catch(() => {
      if (client.condition?.select === Number(select.args[0])) client.condition.select = before;
    });
  }

  /** A script that fails inside MULTI doesn't fail EXEC: its error is one of EXEC's results. */
  #inspectResults(exec: Command): void {
    const { resolve } = exec;
    exec.resolve = (results: unknown) => {
      if (Array.isArray(results) && results.some(isReadOnly)) this.#onReadOnly();
      resolve.call(exec, results);
    };
  }

  /** A demoted master keeps its connections, while its address may already lead to the new master. */
  #onReadOnly(): void {
    if (this.client instanceof Cluster) return this.client.refreshSlotsCache();
    this.#options.onReadOnly?.();
    this.reconnect();
  }

  /** Gives the error that the command's caller gets. A MULTI that failed in an outage is a 503, whatever EXEC says. */
  #explain(command: Command, error: Error): Error {
    if (isReadOnly(error)) this.#onReadOnly();
    const followsRefusal = command.name === 'exec' && this.#isMultiRefused;
    const explained = followsRefusal && !isOutage(error) ? outage(error) : translated(error);
    this.#isMultiRefused =
      command.name !== 'exec' && (this.#isMultiRefused || (command.inTransaction && isOutage(explained)));
    return explained;
  }

  /** Limits how long commands are held. It counts ticks, so that a blocked event loop doesn't use up the wait. */
  #startHoldTimer(): NodeJS.Timeout {
    let waited = 0;
    return setInterval(() => {
      waited = this.#options.isStarting() ? 0 : waited + TICK_INTERVAL;
      if (waited >= COMMAND_TIMEOUT) this.giveUp();
    }, TICK_INTERVAL);
  }

  #takeHeld(): Sent[] {
    clearInterval(this.#holdTimer);
    this.#holdTimer = undefined;
    return this.#held.splice(0);
  }

  #watch(): void {
    this.#watchdog ??= watch(this.client, this.#options.keepalive, (error) => {
      this.#lastError = error;
      // One silent node of a Cluster says nothing about the others.
      if (!this.client.isCluster && this.#state === 'up') this.#state = 'connecting';
    });
  }

  #onReady(): void {
    this.#state = 'up';
    this.#lastError = undefined;
    const held = this.#takeHeld();
    this.#options.onOpen?.();
    for (const sent of held) this.#transmit(...sent);
  }

  /** A connection that was healthy gets one attempt to come back before commands are refused. */
  #onClose(): void {
    const { client } = this;
    this.#isReconnecting = false;
    if (client instanceof Cluster) {
      rejectQueued(client, this.#outage());
      forgetClosedSubscriber(client);
    }
    if (this.#state === 'up') {
      this.#state = 'connecting';
      return;
    }
    this.#state = 'down';
    this.#options.onFailure?.(this.#cause());
    if (!this.#options.isStarting()) this.giveUp();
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

/** Whether ioredis sends the command while connecting. ioredis reads such a command's error, so its text must be kept. */
function isHandshake({ name }: Command): boolean {
  return name === 'cluster' || Command.checkFlag('HANDSHAKE_COMMANDS', name);
}
