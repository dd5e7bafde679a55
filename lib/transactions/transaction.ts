import { UsageError } from '../../decorators/usage-error';
import { messageOf } from '../errors/faults';
import type { BeginOptions, Branch, DataSource } from './data-source';

/** How a transaction ended. It is `unknown` after a COMMIT that failed, since the server may have applied it. */
export type Outcome = 'committed' | 'rolled back' | 'unknown';

class CommitError extends Error {}

/** Whether the error, or its cause, is from a COMMIT that failed and so may still have taken effect. */
export const isFailedCommit = (error: unknown): boolean =>
  error instanceof CommitError || (error as Error | null | undefined)?.cause instanceof CommitError;

/** Begins a branch. `enclosing` is the branch that an outer transaction has open on the same provider. */
export type BranchOpener = (
  source: DataSource,
  options: BeginOptions,
  enclosing: Branch | undefined,
) => Promise<Branch>;

export function endedError(caller: string): UsageError {
  return new UsageError(
    'RAVEL_TRANSACTION_ENDED',
    `${caller} belongs to a transaction that ended before it could start. Await it, or start it from db.afterCommit().`,
  );
}

/** The connections that commit or roll back together. Each one is given back exactly once. */
export class Transaction {
  readonly #opener: BranchOpener;
  readonly #outer: Transaction | undefined;
  #opening: Map<DataSource, Promise<Branch>> | undefined;
  #isEnded = false;

  /** The branches that are still open, in the order that their providers were registered. */
  readonly branches: Branch[] = [];
  /** Whether any provider has committed, after which a retry would apply some writes twice. */
  hasCommitted = false;
  hasSentCommit = false;
  isRolledBack = false;
  afterEnd: ((outcome: Outcome) => unknown)[] | undefined;

  constructor(
    readonly options: BeginOptions,
    opener: BranchOpener,
    outer: Transaction | undefined,
  ) {
    this.#opener = opener;
    this.#outer = outer;
  }

  branchOn(source: DataSource): Branch | undefined {
    for (const branch of this.branches) if (branch.source === source) return branch;
    return undefined;
  }

  /** Begins a branch. The caller adds it to `branches`. */
  begin(source: DataSource, options: BeginOptions, caller: string): Promise<Branch> {
    let enclosing: Branch | undefined;
    for (let transaction = this.#outer; transaction && !enclosing; transaction = transaction.#outer)
      enclosing = transaction.branchOn(source);
    if (enclosing && source.provider.supports?.concurrency === false) {
      throw source.unsupported(
        caller,
        "a second transaction inside the first (propagation 'new')",
        "It would wait for itself. Use 'savepoint', or start the work from db.afterCommit().",
      );
    }
    return this.#opener(source, options, enclosing);
  }

  /** Adds a provider that an inner scope names. ScopeRunner that ask at the same time get one connection. */
  enlist(source: DataSource, options: BeginOptions, caller: string): Promise<Branch> {
    const opening = (this.#opening ??= new Map<DataSource, Promise<Branch>>());
    const branch =
      opening.get(source) ??
      this.begin(source, options, caller)
        .then((begun) => this.#admit(begun, caller))
        .finally(() => opening.delete(source));
    opening.set(source, branch);
    return branch;
  }

  /** Commits each branch in order. If one fails, the caller has to call `rollBack` for those that remain. */
  async commit(): Promise<void> {
    this.#isEnded = this.hasSentCommit = true;
    for (let branch; (branch = this.branches.shift());) {
      try {
        await branch.exit(true);
      } catch (cause) {
        // A plain Error, so that the client gets a bare 500 whatever the provider threw.
        const partly = this.hasCommitted ? ', after earlier providers had committed' : '';
        throw new CommitError(`The commit on '${branch.source.name}' failed${partly}: ${messageOf(cause)}`, {
          cause,
        });
      }
      this.hasCommitted = true;
    }
  }

  /** It never rejects, so that the error which caused the rollback is the one that gets reported. */
  async rollBack(): Promise<void> {
    this.#isEnded = this.isRolledBack = true;
    for (const branch of this.branches.splice(0)) await rollBackQuietly(branch);
  }

  async #admit(branch: Branch, caller: string): Promise<Branch> {
    if (this.#isEnded) {
      await rollBackQuietly(branch);
      throw endedError(caller);
    }
    this.branches.push(branch);
    this.branches.sort((a, b) => a.source.rank - b.source.rank);
    return branch;
  }
}

async function rollBackQuietly(branch: Branch): Promise<void> {
  try {
    await branch.exit(false);
  } catch (error) {
    branch.source.provider.log.error('A rollback failed:', error);
  }
}
