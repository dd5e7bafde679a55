import type { Context } from '../../../decorators/context';
import { IDEMPOTENT, type IdempotencyPolicy } from '../../../decorators/idempotent';
import { allOf, lastOf, type Decoration } from '../../../decorators/metadata';
import { TRANSACTION } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import { hasBefore, isWrite, type Route } from '../server';
import {
  hasTrait,
  type Endpoint,
  type Feature,
  type OperationFacts,
  type Probe,
  type Step,
} from '../../core/kernel';
import type { SqlProvider } from '../../data/sql';
import type { IdempotentRoute } from './idempotent-route';
import type { KeyTable } from './key-table';
import { MAX_KEY_LENGTH } from './request-key';
import type { IdempotencyNeeds } from './needs';
import type { Sweeper } from './sweeper';

const BARE_TRANSACTION: Decoration = {
  annotation: TRANSACTION,
  on: 'class',
  member: undefined,
  value: { names: [], options: undefined },
  standard: false,
  origin: 'feature',
};

/** The step that `ravel routes` lists. Every endpoint is offered it, so that `@idempotent` on a job or a message is refused. */
const STEP: Step<Context> = {
  name: 'idempotent',
  annotation: IDEMPOTENT,
  place: 'replay',
  requires: ['response'],
  wrap: (_, next) => next,
};

function policyOf(endpoint: Endpoint): IdempotencyPolicy | undefined {
  const { verb } = endpoint as Partial<Route>;
  const mayWrite = hasTrait(endpoint, 'response') && isWrite(verb);
  return mayWrite ? lastOf(IDEMPOTENT, endpoint.decorations) : undefined;
}

/** The feature behind `@idempotent`. The rest of its code, and the SQL builder, load with the first route that has it. */
export class Idempotency implements Feature {
  readonly #needs: IdempotencyNeeds;
  /** By provider name. */
  readonly #databases = new Map<string, { table: KeyTable; sweeper: Sweeper }>();

  constructor(needs: IdempotencyNeeds) {
    this.#needs = needs;
  }

  readonly steps = (endpoint: Endpoint): Step<Context>[] => {
    const policy = policyOf(endpoint);
    if (!policy) return [STEP];
    const route = this.#routeOf(endpoint as Route, policy);
    const unlisted = { name: STEP.name, requires: STEP.requires, isUnlisted: true };
    // The last place before the transaction begins.
    const outside = hasBefore(endpoint as Route) ? 'reading' : 'lookup';
    return [
      { ...unlisted, place: 'reading', wrap: (_, next) => route.readingKey(next) },
      { ...unlisted, place: outside, wrap: (_, next) => route.refusingOverlap(next) },
      ...(allOf(TRANSACTION, endpoint.decorations).length > 0 ? [] : this.#impliedTransaction()),
      { ...STEP, wrap: (_, next) => route.replaying(next) },
    ];
  };

  operationFacts(endpoint: Endpoint, method: string): OperationFacts | undefined {
    const policy = policyOf(endpoint);
    if (!policy || !isWrite(method.toUpperCase())) return undefined;
    const schema = { type: 'string', minLength: 1, maxLength: MAX_KEY_LENGTH };
    return {
      headers: { 'Idempotency-Key': { required: policy.required, schema } },
      responses: {
        400: { description: `The Idempotency-Key is ${policy.required ? 'missing or ' : ''}malformed.` },
        409: {
          description: 'A request with this Idempotency-Key is still under way.',
          headers: { 'Retry-After': 'integer' },
        },
        422: { description: 'This Idempotency-Key was used for another path, query or body.' },
      },
    };
  }

  async createTables(provider: string | undefined): Promise<string[]> {
    const created = [];
    for (const [name, { table }] of this.#databases) {
      if (provider === undefined || provider === name) created.push(...(await table.tables.create()));
    }
    return created;
  }

  async start(): Promise<void> {
    for (const { table } of this.#databases.values()) await table.tables.start();
  }

  probes(): Probe[] {
    return [...this.#databases.values()].flatMap(({ table }) => table.tables.probes());
  }

  beginWork(): void {
    for (const { sweeper } of this.#databases.values()) sweeper.start();
  }

  stopWork(): void {
    for (const { sweeper } of this.#databases.values()) sweeper.stop();
  }

  /** The step of a bare `@transaction`, for a route that has none. On a route for every verb, reads skip it. */
  #impliedTransaction(): Step<Context>[] {
    return this.#needs.transactions.steps.map((step) => ({
      ...step,
      wrap: async (endpoint, next) => {
        const decorations = [BARE_TRANSACTION, ...endpoint.decorations];
        const inTransaction = await step.wrap({ ...endpoint, decorations }, (ctx) => next(ctx as Context));
        return (ctx) => (isWrite(ctx.method) ? inTransaction(ctx) : next(ctx));
      },
    }));
  }

  #routeOf(route: Route, policy: IdempotencyPolicy): IdempotentRoute {
    const { IdempotentRoute } = require('./idempotent-route') as typeof import('./idempotent-route');
    const { KeyTable } = require('./key-table') as typeof import('./key-table');
    const { Sweeper } = require('./sweeper') as typeof import('./sweeper');
    const provider = this.#providerOf(route);
    let database = this.#databases.get(provider.name);
    if (!database) {
      const table = new KeyTable(this.#needs.transactions, provider);
      this.#databases.set(provider.name, (database = { table, sweeper: new Sweeper(this.#needs, table) }));
    }
    database.sweeper.noteExpiry(policy.expire);
    return new IdempotentRoute(this.#needs, database, route, policy);
  }

  #providerOf({ decorations, part, member }: Route): SqlProvider {
    const { isSqlProvider } = require('../../data/sql') as typeof import('../../data/sql');
    const where = part.where(member);
    const plan = this.#needs.transactions.plan(allOf(TRANSACTION, decorations), `@transaction on ${where}`);
    const provider = plan.sources.map((source) => source.provider).find(isSqlProvider);
    if (provider && !plan.begin.readOnly) return provider;
    const advice = provider
      ? 'which is readOnly. Remove one of the two'
      : 'which has no SQLiteProvider, PostgresProvider or MySQLProvider. Construct one before init(), and name it if @transaction names providers';
    throw new UsageError(
      'RAVEL_IDEMPOTENT_NO_DATABASE',
      `@idempotent on ${where} keeps its keys in the route's transaction, ${advice}.`,
    );
  }
}
