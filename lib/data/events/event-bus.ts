import { usesOf } from '../../../decorators/metadata';
import { ON } from '../../../decorators/on';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from '../../core/container';
import type { Feature, Kernel } from '../../core/kernel';
import { bindValues, currentValues, isolationKey, valuesToHandOn } from '../../core/unit-of-work';
import type { Store } from '../store';
import type { Transactions } from '../transactions';
import type { Events } from './events';
import { Listeners, type Listener } from './listeners';
import type { MissedListener, Relay } from './relay';

type Needs = Pick<Kernel, 'logs' | 'status' | 'work' | 'diagnostics'> & {
  readonly store: Store;
  readonly transactions: Transactions;
};

const MAX_NAMES_WARNED_OF = 100;

function checkName(method: string, name: unknown): void {
  if (typeof name === 'string' && name !== '') return;
  throw new UsageError(
    'RAVEL_BAD_ARGUMENT',
    `events.${method}() needs an event's name first, such as 'order.placed'.`,
  );
}

/** Holds events until the commit, and then hands them to listeners here and in other replicas. */
export class EventBus implements Feature {
  readonly #needs: Needs;
  readonly #listeners: Listeners;
  /** For each open transaction, the events that `emitIfInDoubt` was given, by isolation key and name. */
  readonly #emittedInDoubt = new WeakMap<object, Set<string>>();
  readonly #warnedOf = new Set<string>();
  readonly #missedListeners: MissedListener[] = [];
  readonly #emitHooks = new Map<string, ((payload: unknown) => void)[]>();
  /** Only an app with Redis has one. */
  #relay: Relay | undefined;
  #isStopped = false;

  readonly events: Events = {
    emit: (name, payload) => this.#emit(name, payload),
    on: (name, listener, options) => this.#on(name, listener, options),
  };
  readonly services = { events: this.events };

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#listeners = new Listeners(needs.logs.root);
  }

  /** Whether events also go to other replicas, whose listeners are unknown here. */
  get isRelayed(): boolean {
    return this.#relay !== undefined;
  }

  /** Whether anything in this process takes the event. An emitter may skip costly work when nothing does. */
  hasListener(name: string): boolean {
    return this.#listeners.has(name) || this.#emitHooks.has(name);
  }

  /** Calls the hook within `emit()`, and so in the emitter's transaction. What it throws reaches the emitter. */
  onEmit(name: string, hook: (payload: unknown) => void): void {
    this.#emitHooks.set(name, [...(this.#emitHooks.get(name) ?? []), hook]);
  }

  prepare(): void {
    if (!this.#needs.store.isShared) return;
    const { Relay } = require('./relay') as typeof import('./relay');
    this.#relay = new Relay(this.#needs, {
      wants: (name) => this.#listeners.hasBroadcast(name),
      receive: (event) => this.#needs.work.begin(() => this.#listeners.deliver(event)),
      missed: (names) => this.#tellMissed(names),
    });
  }

  adopt(part: Part): void {
    // An override that repeats its parent's @on still runs once, with its own options.
    const uses = usesOf(ON, part.decorations).filter(({ on }) => on === 'method');
    for (const [index, { member = '', value }] of uses.entries()) {
      if (uses.slice(index + 1).some((later) => later.member === member && later.value.name === value.name))
        continue;
      this.#add(value.name, {
        label: `@on on ${part.label(member)}`,
        log: this.#needs.logs.logger(part.name),
        isBroadcast: value.broadcast,
        call: (payload) => part.call(member, payload),
      });
    }
  }

  /** Subscribes even with no broadcast listener yet, so that one which is added later misses nothing. */
  async start(): Promise<void> {
    if (!this.#relay) return;
    this.#relay.listen();
    await this.#needs.store.subscribed();
    this.watchPeers();
  }

  /** Starts the heartbeats if `onMissed` has a listener. An app served without `listen()` calls this at first use. */
  watchPeers(): void {
    const relay = this.#relay;
    if (!relay || relay.peers.isStarted || this.#missedListeners.length === 0 || this.#isStopped) return;
    const { tracer } = this.#needs.diagnostics;
    const start = (): void => relay.peers.start();
    this.#needs.work.begin(() => (tracer ? tracer.untraced(start) : start()));
  }

  /** Calls the listener whenever this replica may have missed other replicas' events. Add it before the start. */
  onMissed(listener: MissedListener): void {
    this.#missedListeners.push(listener);
    if (this.#missedListeners.length === 1)
      this.#needs.store.onListeningLost(() => this.#tellMissed(undefined));
  }

  /** Emits the event if the caller's transaction ends in a COMMIT whose outcome is unknown, which drops its other events. */
  emitIfInDoubt(name: string): void {
    const { transactions } = this.#needs;
    const transaction = transactions.level?.transaction;
    if (!transaction) return;
    const known = this.#emittedInDoubt.get(transaction) ?? new Set<string>();
    const id = `${isolationKey()} ${name}`;
    if (known.has(id)) return;
    this.#emittedInDoubt.set(transaction, known.add(id));
    const emit = bindValues(() => this.#emit(name, undefined));
    transactions.afterEnd((outcome) => outcome === 'unknown' && emit());
  }

  #tellMissed(names: readonly string[] | undefined): void {
    for (const listener of this.#missedListeners) listener(names);
  }

  async drain(): Promise<void> {
    // Busy replicas could otherwise keep a listener running for ever.
    this.#relay?.stopListening();
    await this.#listeners.running.drain();
    await this.#relay?.flush();
  }

  /** A closing hook may have emitted, and its listeners need the pools that are about to end. */
  flush(): Promise<void> {
    return this.drain();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#relay?.peers.stop();
    await this.#relay?.flush();
  }

  #on(name: string, call: Listener['call'], options: { broadcast?: boolean } | undefined): () => void {
    checkName('on', name);
    const { broadcast = false, ...unknown } = options ?? {};
    const isObject = typeof (options ?? {}) === 'object';
    if (
      typeof call !== 'function' ||
      !isObject ||
      typeof broadcast !== 'boolean' ||
      Object.keys(unknown).length > 0
    ) {
      throw new UsageError(
        'RAVEL_BAD_ARGUMENT',
        `events.on('${name}', ...) takes a function, and then optionally { broadcast: true }.`,
      );
    }
    return this.#add(name, {
      label: 'A listener',
      log: this.#needs.logs.root,
      isBroadcast: broadcast,
      addedUnder: currentValues(),
      call: (payload) => call(payload),
    });
  }

  #add(name: string, listener: Listener): () => void {
    this.#listeners.add(name, listener);
    if (listener.isBroadcast) this.#relay?.listen();
    return () => this.#listeners.remove(name, listener);
  }

  #emit(name: string, payload: unknown): void {
    checkName('emit', name);
    for (const hook of this.#emitHooks.get(name) ?? []) hook(payload);
    const { transactions } = this.#needs;
    const values = valuesToHandOn(currentValues());
    // The JSON is made now, since the emitter may change the payload before the commit.
    const wasBroadcast = this.#isBroadcast(name);
    let json = wasBroadcast ? this.#serialise(name, payload) : undefined;
    void transactions.db.afterCommit(() => {
      if (this.#isStopped) return;
      this.watchPeers();
      if (!wasBroadcast && this.#isBroadcast(name)) json = this.#serialise(name, payload);
      if (json !== undefined) this.#relay?.send(name, json, values);
      if (!this.#listeners.has(name)) return;
      transactions.outside(() => this.#listeners.deliver({ name, local: { payload }, json, values }));
    });
  }

  #isBroadcast(name: string): boolean {
    return this.isRelayed || this.#listeners.hasBroadcast(name);
  }

  /** The payload's JSON; '' for none, and `undefined` when it has no such form. */
  #serialise(name: string, payload: unknown): string | undefined {
    try {
      return JSON.stringify(payload) ?? '';
    } catch (error) {
      // With Redis set every event is serialised, even one that is only meant for local listeners.
      if (!this.#warnedOf.has(name) && this.#warnedOf.size < MAX_NAMES_WARNED_OF) {
        this.#warnedOf.add(name);
        this.#needs.logs.root.warn(
          "Event '%s' reaches no broadcast listener: its payload has no JSON form.",
          name,
          error,
        );
      }
      return undefined;
    }
  }
}
