import { IDEMPOTENT, type IdempotencyPolicy } from '../../../decorators/idempotent';
import { allOf, lastOf, usesOf, type Decoration } from '../../../decorators/metadata';
import { TRANSACTION } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import { hasBefore, isWrite, type Route } from '../server';
import {
  hasTrait,
  type Endpoint,
  type Feature,
  type Invocation,
  type OperationFacts,
  type Probe,
  type Step,
} from '../../core/kernel';
import type { SqlProvider } from '../../data/sql';
import type { KeyTable } from './key-table';
import { keyNameOf, MAX_KEY_LENGTH } from './request-key';
import type { IdempotencyNeeds } from './needs';
import type { Protocol } from './protocol';
import type { Sweeper } from './sweeper';

const BARE_TRANSACTION: Decoration = {
  annotation: TRANSACTION,
  on: 'class',
  member: undefined,
  value: { names: [], options: undefined },
  standard: false,
  origin: 'feature',
};

/** The step that `ravel routes` lists. Every endpoint is offered it, so that `@idempotent` on a job is refused. */
const STEP: Step = {
  name: 'idempotent',
  annotation: IDEMPOTENT,
  place: 'replay',
  requires: ['caller', 'result'],
  wrap: (_, next) => next,
};

interface KeyDatabase {
  readonly table: KeyTable;
  readonly sweeper: Sweeper;
}

/** A message has no header for a key. An app-wide rule may be meant for routes alone, so it isn't refused. */
function refuseWithoutKey({ part, member }: Endpoint): void {
  const misplaced = usesOf(IDEMPOTENT, part.recorded).find(
    (use) => !use.value.key && (use.on === 'class' || use.member === member),
  );
  if (!misplaced) return;
  throw new UsageError(
    'RAVEL_DECORATOR_MISPLACED',
    `@idempotent on ${part.where(misplaced.member)} has no effect on a socket message without \`key\`. Say where the key is, as in { key: (ctx) => ctx.data.key }, or remove it.`,
  );
}

function policyOf(endpoint: Endpoint): IdempotencyPolicy | undefined {
  const policy = lastOf(IDEMPOTENT, endpoint.decorations);
  if (hasTrait(endpoint, 'response')) return isWrite((endpoint as Route).verb) ? policy : undefined;
  if (hasTrait(endpoint, 'request') || !hasTrait(endpoint, 'caller')) return undefined;
  refuseWithoutKey(endpoint);
  return policy?.key && hasTrait(endpoint, 'result') ? policy : undefined;
}

/** The feature behind `@idempotent`. The rest of its code, and the SQL builder, load with the first endpoint that has it. */
export class Idempotency implements Feature {
  readonly #needs: IdempotencyNeeds;
  /** By provider name. */
  readonly #databases = new Map<string, KeyDatabase>();

  constructor(needs: IdempotencyNeeds) {
    this.#needs = needs;
  }

  readonly steps = (endpoint: Endpoint): Step[] => {
    const policy = policyOf(endpoint);
    if (!policy) return [STEP];
    const { IdempotentEndpoint } = require('./idempotent-endpoint') as typeof import('./idempotent-endpoint');
    const database = this.#databaseOf(endpoint);
    database.sweeper.noteExpiry(policy.expire);
    const protocol = this.#protocolOf(endpoint);
    const stages = new IdempotentEndpoint(this.#needs, database, endpoint, policy, protocol);

    const unlisted = { name: STEP.name, requires: STEP.requires, isUnlisted: true };
    const beforeTransaction = hasBefore(endpoint as Route) ? 'reading' : 'lookup';
    const hasTransaction = allOf(TRANSACTION, endpoint.decorations).length > 0;
    return [
      { ...unlisted, place: 'reading', wrap: (_, next) => stages.readingKey(next) },
      { ...unlisted, place: beforeTransaction, wrap: (_, next) => stages.refusingOverlap(next) },
      ...(hasTransaction ? [] : this.#impliedTransaction(protocol)),
      { ...STEP, wrap: (_, next) => stages.replaying(next) },
      { ...unlisted, place: 'innermost', wrap: (_, next) => stages.checkingIsolation(next) },
    ];
  };

  operationFacts(endpoint: Endpoint, method: string): OperationFacts | undefined {
    const policy = policyOf(endpoint);
    if (!policy || !isWrite(method.toUpperCase())) return undefined;
    const name = keyNameOf(policy);
    const schema = { type: 'string', minLength: 1, maxLength: MAX_KEY_LENGTH };
    return {
      // Only the app knows where its `key` function looks.
      headers: policy.key ? {} : { 'Idempotency-Key': { required: policy.required, schema } },
      responses: {
        400: { description: `The ${name} is ${policy.required ? 'missing or ' : ''}malformed.` },
        409: {
          description: `A request with this ${name} is still under way.`,
          headers: { 'Retry-After': 'integer' },
        },
        422: { description: `This ${name} was used for another path, query or body.` },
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

  /** The step of a bare `@transaction`, for an endpoint that has none. On a route for every verb, reads skip it. */
  #impliedTransaction(protocol: Protocol<Invocation>): Step[] {
    return this.#needs.transactions.steps.map((step) => ({
      ...step,
      wrap: async (endpoint, next) => {
        const decorations = [BARE_TRANSACTION, ...endpoint.decorations];
        const inTransaction = await step.wrap({ ...endpoint, decorations }, next);
        return (ctx) => (protocol.mayWrite(ctx) ? inTransaction(ctx) : next(ctx));
      },
    }));
  }

  #protocolOf(endpoint: Endpoint): Protocol<Invocation> {
    if (hasTrait(endpoint, 'response')) {
      const { httpProtocol } = require('./http-protocol') as typeof import('./http-protocol');
      return httpProtocol(this.#needs, endpoint);
    }
    const { messageProtocol } = require('./message-protocol') as typeof import('./message-protocol');
    return messageProtocol(endpoint);
  }

  #databaseOf(endpoint: Endpoint): KeyDatabase {
    const provider = this.#providerOf(endpoint);
    const known = this.#databases.get(provider.name);
    if (known) return known;
    const { KeyTable } = require('./key-table') as typeof import('./key-table');
    const { Sweeper } = require('./sweeper') as typeof import('./sweeper');
    const table = new KeyTable(this.#needs.transactions, provider);
    const database = { table, sweeper: new Sweeper(this.#needs, table) };
    this.#databases.set(provider.name, database);
    return database;
  }

  #providerOf({ decorations, part, member }: Endpoint): SqlProvider {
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
