import type { Connections } from '../../decorators/transaction';
import type { Runtime } from '../runtime';
import { checkIsolation, connect } from './inner-scope';
import { Level } from './level';
import type { Plan } from './plan';
import { backOff, isConflict } from './retry';
import type { Sandbox } from './sandbox';
import { Savepoint } from './savepoint';
import { Scope } from './scope';
import { ScopeStorage } from './scope-storage';
import { endedError, Unit, type Opener } from './unit';

type Work<T> = (connections: Connections) => T | Promise<T>;

/** What a route's transaction shares with its request. */
export interface RequestState {
  hasCommitted: boolean;
  /** Puts the response back before a retry, or returns false if the request can't run again. */
  readonly reset: (() => boolean) | undefined;
}

function connectionsOf({ sources }: Plan, unit: Unit): Connections {
  const connections: Connections = {};
  for (const source of sources) connections[source.name] = unit.linkOf(source)?.handle;
  return connections;
}

/** Runs work in transactions, and knows which one the caller is in. */
export class Scopes {
  readonly #storage = new ScopeStorage();
  readonly #runtime: Runtime;
  #savepoints = 0;
  #running = 0;
  #onIdle: (() => void) | undefined;

  /** Counts the commits that were not a route's, and could have written. */
  looseCommits = 0;
  /** While there is one, it begins each transaction in place of the providers. */
  sandbox: Sandbox | undefined;

  // Outside, since a socket opened in a scope would carry it into the callbacks of later requests.
  readonly #opener: Opener = (source, options, enclosing) =>
    this.outside(() => this.sandbox?.begin(source, options, enclosing) ?? source.begin(options));

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The caller's scope. Its level may have ended since. */
  get scope(): Scope | undefined {
    return this.#storage.scope;
  }

  outside<T>(work: () => T): T {
    return this.scope ? this.#storage.run(undefined, work) : work();
  }

  run<T>(plan: Plan, work: Work<T>, request?: RequestState): Promise<T> {
    const { scope } = this;
    const level = scope?.level.live;
    if (plan.propagation === 'new') return this.#runOwn(plan, work, level?.unit, request);
    if (!level)
      return scope?.isCutOff
        ? Promise.reject(endedError(plan.asker))
        : this.#runOwn(plan, work, undefined, request);
    return plan.propagation === 'join'
      ? this.#runJoined(plan, work, level, scope)
      : this.#runInSavepoint(plan, work, level, scope);
  }

  /** Resolves once no transaction is running. */
  async drain(): Promise<void> {
    while (this.#running > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }

  async stop(): Promise<void> {
    await this.sandbox?.close().catch(() => {});
  }

  async #runOwn<T>(plan: Plan, work: Work<T>, outer?: Unit, request?: RequestState): Promise<T> {
    const { asker, begin } = plan;
    this.#running++;
    this.#storage.hold();
    try {
      for (let attempt = 0; ; attempt++) {
        const unit = new Unit(begin, this.#opener, outer);
        const level = new Level(unit);
        const scope = new Scope(level, plan);
        try {
          for (const source of plan.sources) unit.links.push(await unit.begin(source, begin, asker));
          const value = await this.#storage.run(scope, work, connectionsOf(plan, unit));
          scope.isRunning = false;
          this.#close(level, asker);
          if (this.#runtime.parameters.get('always rollback transactions')) {
            await unit.rollBack();
            return value;
          }
          await unit.commit();
          if (request) request.hasCommitted = true;
          else if (!begin.readOnly) this.looseCommits++;
          if (level.afterCommit) await this.#followUp(level.afterCommit);
          return value;
        } catch (error) {
          const sources = [...plan.sources, ...unit.links.map((link) => link.source)];
          scope.isRunning = false;
          level.close(false);
          await unit.rollBack();
          const mayRetry = attempt < plan.retries && !unit.hasCommitted;
          if (!mayRetry || !isConflict([error, level.doom?.cause], sources) || request?.reset?.() === false)
            throw error;
          await backOff(attempt);
        }
      }
    } finally {
      this.#storage.release();
      if (--this.#running === 0) this.#onIdle?.();
    }
  }

  async #runJoined<T>(plan: Plan, work: Work<T>, level: Level, joined: Scope | undefined): Promise<T> {
    const scope = new Scope(level, plan, joined);
    this.#storage.hold();
    try {
      const turn = level.admit(scope);
      if (turn) await turn;
      // With all in place the work starts at once, as a plain call would.
      const isReady = !level.outer && plan.sources.every((source) => level.unit.linkOf(source));
      if (!isReady) await connect(plan, level);
      checkIsolation(plan, level.unit);
      return await this.#storage.run(scope, work, connectionsOf(plan, level.unit));
    } catch (cause) {
      const { live } = level;
      if (live) live.doom ??= { cause };
      throw cause;
    } finally {
      scope.isRunning = false;
      level.dismiss(scope);
      this.#storage.release();
    }
  }

  async #runInSavepoint<T>(plan: Plan, work: Work<T>, outer: Level, caller: Scope | undefined): Promise<T> {
    const { unit } = outer;
    const level = new Savepoint(outer, `ravel_${++this.#savepoints}`);
    const scope = new Scope(level, plan);
    for (let each = caller; each; each = each.joined) each.savepoints++;
    this.#storage.hold();
    try {
      await outer.admitSavepoint(level, plan);
      try {
        for (const link of [...unit.links])
          if (link.source.hasSavepoints) await level.cover(link, plan.asker);
        await connect(plan, level);
        checkIsolation(plan, unit);
        const value = await this.#storage.run(scope, work, connectionsOf(plan, unit));
        await level.keep(plan.asker);
        return value;
      } catch (error) {
        await level.undo(error);
        throw error;
      }
    } finally {
      scope.isRunning = false;
      for (let each = caller; each; each = each.joined) each.savepoints--;
      outer.dismissSavepoint(level);
      this.#storage.release();
    }
  }

  /** Ends a transaction's work, and throws if it can't be committed. */
  #close(level: Level, asker: string): void {
    if (level.hasRunningScopes) {
      this.#runtime.logs.root.warn(
        '%s ended while a scope inside it was still running, so only part of that work is in the transaction. Await it.',
        asker,
      );
    }
    level.close(true);
    level.throwIfDoomed(asker);
  }

  async #followUp(queue: readonly (() => unknown)[]): Promise<void> {
    for (const work of queue) {
      try {
        await this.outside(work);
      } catch (error) {
        this.#runtime.transactions.reportAfterCommit(error);
      }
    }
  }
}
