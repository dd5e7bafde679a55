import { AsyncLocalStorage } from 'node:async_hooks';
import { ISOLATION_LEVELS, type Connections } from '../../decorators/transaction';
import { UsageError } from '../../decorators/usage-error';
import type { Runtime } from '../runtime';
import { Level, type Scope } from './level';
import { checkSupport, type Plan } from './plan';
import { backOff, isConflict } from './retry';
import { Savepoint } from './savepoint';
import type { BeginOptions } from './source';
import { endedError, Unit, type Opener } from './unit';

type Work<T> = (connections: Connections) => T | Promise<T>;

const strength = (isolation: BeginOptions['isolation']): number =>
  ISOLATION_LEVELS.indexOf(isolation ?? 'read committed');

function connectionsOf({ sources }: Plan, unit: Unit): Connections {
  const connections: Connections = {};
  for (const source of sources) connections[source.name] = unit.linkOf(source)?.connection;
  return connections;
}

/** Runs work in transactions, and knows which one the caller is in. */
export class Scopes {
  readonly #storage = new AsyncLocalStorage<Scope | undefined>();
  readonly #runtime: Runtime;
  #savepoints = 0;

  /** Begins each transaction in place of the providers, while a test's sandbox is up. */
  standIn: Opener | undefined;

  // Outside, since a socket opened in a scope would carry it into the callbacks of later requests.
  readonly #opener: Opener = (source, options, enclosing) =>
    this.outside(() => this.standIn?.(source, options, enclosing) ?? source.begin(options));

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The caller's scope. Its level may have ended since. */
  get scope(): Scope | undefined {
    return this.#storage.getStore();
  }

  outside<T>(work: () => T): T {
    return this.scope ? this.#storage.run(undefined, work) : work();
  }

  /** Runs the work as planned. Before a retry, `reset` puts things back, or returns false if it can't. */
  run<T>(plan: Plan, work: Work<T>, reset?: () => boolean): Promise<T> {
    const { scope } = this;
    const level = scope?.level.live;
    if (!level || plan.propagation === 'new') return this.#runOwn(plan, work, level?.unit, reset);
    return plan.propagation === 'join'
      ? this.#runJoined(plan, work, level, scope)
      : this.#runInSavepoint(plan, work, level, scope);
  }

  async #runOwn<T>(plan: Plan, work: Work<T>, outer: Unit | undefined, reset?: () => boolean): Promise<T> {
    const { asker, begin } = plan;
    for (let attempt = 0; ; attempt++) {
      const unit = new Unit(begin, this.#opener, outer);
      const level = new Level(unit);
      let value: T;
      try {
        for (const source of plan.sources) unit.links.push(await unit.begin(source, begin, asker));
        const scope = { level, plan, joined: undefined, savepoints: 0 };
        value = await this.#storage.run(scope, work, connectionsOf(plan, unit));
        if (level.hasRunningScopes) this.#warnOfStragglers(asker);
        level.close(true);
        level.throwIfDoomed(asker);
        if (this.#runtime.parameters.get('always rollback transactions')) {
          await unit.rollBack();
          return value;
        }
        await unit.commit();
      } catch (error) {
        const sources = [...plan.sources, ...unit.links.map((link) => link.source)];
        level.close(false);
        await unit.rollBack();
        const mayRetry = attempt < plan.retries && !unit.hasCommitted;
        if (!mayRetry || !isConflict([error, level.doom?.cause], sources) || reset?.() === false) throw error;
        await backOff(attempt);
        continue;
      }
      for (const followUp of level.afterCommit ?? []) {
        try {
          await this.outside(followUp);
        } catch (error) {
          this.#runtime.transactions.reportAfterCommit(error);
        }
      }
      return value;
    }
  }

  async #runJoined<T>(plan: Plan, work: Work<T>, level: Level, joined: Scope | undefined): Promise<T> {
    const scope = { level, plan, joined, savepoints: 0 };
    try {
      const turn = level.admit(scope);
      if (turn) await turn;
      // With all in place the work starts at once, as a plain call would.
      const isReady = !level.outer && plan.sources.every((source) => level.unit.linkOf(source));
      if (!isReady) await this.#connect(plan, level);
      this.#checkIsolation(plan, level.unit);
      return await this.#storage.run(scope, work, connectionsOf(plan, level.unit));
    } catch (cause) {
      const { live } = level;
      if (live) live.doom ??= { cause };
      throw cause;
    } finally {
      level.dismiss(scope);
    }
  }

  async #runInSavepoint<T>(plan: Plan, work: Work<T>, outer: Level, caller: Scope | undefined): Promise<T> {
    const { unit } = outer;
    const level = new Savepoint(outer, `ravel_${++this.#savepoints}`);
    for (let scope = caller; scope; scope = scope.joined) scope.savepoints++;
    try {
      await outer.admitSavepoint(level, plan);
      try {
        for (const link of [...unit.links])
          if (link.source.hasSavepoints) await level.cover(link, plan.asker);
        await this.#connect(plan, level);
        this.#checkIsolation(plan, unit);
        const scope = { level, plan, joined: undefined, savepoints: 0 };
        const value = await this.#storage.run(scope, work, connectionsOf(plan, unit));
        await level.keep(plan.asker);
        return value;
      } catch (error) {
        await level.undo(error);
        throw error;
      }
    } finally {
      for (let scope = caller; scope; scope = scope.joined) scope.savepoints--;
      outer.dismissSavepoint(level);
    }
  }

  /** Brings an inner scope's providers into the unit, and under the savepoints that it is in. */
  async #connect({ sources, begin, asker }: Plan, level: Level): Promise<void> {
    const { unit } = level;
    const isolation = ISOLATION_LEVELS.findLast((each) =>
      [begin.isolation, unit.options.isolation].includes(each),
    );
    const options = { ...unit.options, isolation };
    for (const source of sources) {
      if (!level.live) break;
      let link = unit.linkOf(source);
      if (level instanceof Savepoint) checkSupport(source, { propagation: 'savepoint' }, asker);
      if (!link) {
        checkSupport(source, options, asker);
        link = await unit.enlist(source, options, asker);
      }
      if (level instanceof Savepoint) await level.cover(link, asker);
    }
    if (!level.live) throw endedError(asker);
  }

  #checkIsolation({ sources, begin: { isolation }, asker }: Plan, unit: Unit): void {
    if (!isolation || sources.every((each) => strength(unit.linkOf(each)?.isolation) >= strength(isolation)))
      return;
    throw new UsageError(
      'RAVEL_ISOLATION_MISMATCH',
      `${asker} asks for the isolation level '${isolation}' inside a transaction that began without it. Give the outermost scope that level too.`,
    );
  }

  #warnOfStragglers(asker: string): void {
    this.#runtime.logs.root.warn(
      '%s ended while a scope inside it was still running, so only part of that work is in the transaction. Await it.',
      asker,
    );
  }
}
