import { allOf, usesOf } from '../../decorators/metadata';
import { TRANSACTION, type TransactionRequest } from '../../decorators/transaction';
import { UsageError } from '../../decorators/usage-error';
import type { Feature, Probe } from '../app/feature';
import { boolean } from '../config/types';
import type { Part } from '../container/part';
import type { Faults } from '../errors/faults';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';
import type { Database } from './database';
import { databaseOf } from './facade';
import type { Level } from './level';
import type { Plan } from './plan';
import type { DatabaseProvider } from './provider';
import type { InTransaction } from './route-step';
import type { Scope } from './scope';
import type { Scopes } from './scopes';
import type { Source } from './source';

/** One app's database providers, and its unit of work. An app with neither loads none of the machinery. */
export class Transactions implements Feature {
  readonly #runtime: Runtime;
  readonly #sources: Source[] = [];
  /** Make the plans of Modules' methods, which have to wait for every provider to be registered. */
  readonly #planners: (() => Plan)[] = [];
  #scopes: Scopes | undefined;
  #planning: typeof import('./plan') | undefined;
  #isWired = false;

  readonly db: Database = databaseOf(this);

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    runtime.parameters.register({
      'always rollback transactions': { type: boolean, default: false, live: true },
    });
  }

  /** In the order of registration. */
  get providers(): DatabaseProvider[] {
    return this.#sources.map(({ provider }) => provider);
  }

  get scopes(): Scopes {
    return (this.#scopes ??= new (require('./scopes') as typeof import('./scopes')).Scopes(this.#runtime));
  }

  /** The caller's scope, whose transaction may have ended. */
  get scope(): Scope | undefined {
    return this.#scopes?.scope;
  }

  /** The open transaction or savepoint that the caller is in. */
  get level(): Level | undefined {
    return this.scope?.level.live;
  }

  register(provider: DatabaseProvider): void {
    const { name } = provider;
    if (this.#isWired) this.#runtime.assertOpen(`The database provider '${name}'`);
    if (this.#sources.some((source) => source.name === name)) {
      throw new UsageError(
        'RAVEL_DUPLICATE_NAME',
        `Two database providers are named '${name}'. Give one another name, as its second argument.`,
      );
    }
    const { Source } = require('./source') as typeof import('./source');
    this.#sources.push(new Source(provider, this.#sources.length, this.#runtime.app));
  }

  plan(requests: readonly TransactionRequest[], asker: string): Plan {
    return this.#plans.planOf(requests, this.#sources, asker);
  }

  sourceNamed(name: string, asker: string): Source {
    return this.#plans.sourceNamed(name, this.#sources, asker);
  }

  /** Runs the work, and all that it starts, with no current transaction. */
  outside<T>(work: () => T): T {
    return this.#scopes ? this.#scopes.outside(work) : work();
  }

  /** Whether the caller is in a transaction; with a name, in one that is open on that provider. */
  isOpen(name?: string): boolean {
    const { level } = this;
    return !!level && (name === undefined || level.unit.links.some(({ source }) => source.name === name));
  }

  /** Whether the route's own transaction has committed. */
  hasCommitted(ctx: InTransaction): boolean {
    return ctx.transactionState?.hasCommitted ?? false;
  }

  /** Counts the commits that were not a route's, and could have written. */
  get looseCommits(): number {
    return this.#scopes?.looseCommits ?? 0;
  }

  /** For tests. Until the returned function is called, transactions seem to commit; it then undoes them all. */
  sandbox(): Promise<() => Promise<void>> {
    const { Sandbox } = require('./sandbox') as typeof import('./sandbox');
    const sandbox = (this.scopes.sandbox ??= new Sandbox());
    return Promise.resolve(() => {
      if (this.scopes.sandbox === sandbox) this.scopes.sandbox = undefined;
      return sandbox.close();
    });
  }

  reportAfterCommit(error: unknown): void {
    this.#runtime.logs.root.error('Work given to db.afterCommit() failed:', error);
  }

  /** Puts each `@transaction` method of a Module in its scope, on this instance alone. */
  adopt(part: Part): void {
    const { instance, role, decorations } = part;
    if (role !== 'module' || !instance) return;
    for (const member of new Set(usesOf(TRANSACTION, decorations).map((use) => use.member))) {
      const method = member === undefined ? undefined : instance[member];
      if (member === undefined || typeof method !== 'function') continue;
      let plan: Plan | undefined;
      const planner = (): Plan =>
        this.plan(allOf(TRANSACTION, part.on(member)), `@transaction on ${part.where(member)}`);
      this.#planners.push(() => (plan = planner()));
      const value = (...args: unknown[]): Promise<unknown> =>
        this.scopes.run(plan ?? planner(), () => Reflect.apply(method, instance, args) as unknown);
      Object.defineProperty(instance, member, { value, writable: true, configurable: true });
    }
  }

  wire(faults: Faults): void {
    this.#isWired = true;
    for (const planner of this.#planners) faults.attempt(planner);
  }

  step({ decorations, part, member }: Route, next: Handler): Handler {
    const requests = allOf(TRANSACTION, decorations);
    if (requests.length === 0) return next;
    const { inTransaction } = require('./route-step') as typeof import('./route-step');
    return inTransaction(this.scopes, this.plan(requests, `@transaction on ${part.where(member)}`), next);
  }

  async start(): Promise<void> {
    for (const source of this.#sources) await source.start();
  }

  async drain(): Promise<void> {
    await this.#scopes?.drain();
  }

  async stop(): Promise<void> {
    await this.#scopes?.stop();
    for (const source of this.#sources.toReversed()) {
      await source.end().catch((error: unknown) => source.provider.log.error('Closing failed:', error));
    }
  }

  probes(): Probe[] {
    return this.#sources
      .filter(({ provider }) => provider.ping !== undefined)
      .map((source) => ({ name: source.name, check: () => source.ping() }));
  }

  get #plans(): typeof import('./plan') {
    return (this.#planning ??= require('./plan') as typeof import('./plan'));
  }
}
