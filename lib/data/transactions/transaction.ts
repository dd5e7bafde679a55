import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import { COMMIT_GRACE, settlesWithin, UnknownOutcome, type Cancellable } from '../../core/kernel';
import type { Cancellation } from './cancellation';
import type { BeginOptions, Branch, DataSource } from './data-source';
import { CommitError, type Outcome } from './outcome';
import { violationAtCommit } from './violations';

/** After a cancellation, the milliseconds for which a provider's rollback is waited for. It then runs on alone. */
const ROLLBACK_GRACE = 1000;

/** What a transaction needs of the code that runs it. */
export interface TransactionHost {
  /** Begins a branch. `enclosing` is the branch that an outer transaction has open on the same provider. */
  open(
    source: DataSource,
    options: BeginOptions,
    cancellation: Cancellation,
    enclosing: Branch | undefined,
  ): Promise<Branch>;
  /** Logs the failure of a provider's cancel listener. */
  readonly report: (error: unknown) => void;
}

export function endedError(caller: string): UsageError {
  return new UsageError(
    'RAVEL_TRANSACTION_ENDED',
    `${caller} belongs to a transaction that ended before it could start. Await it, or start it from db.afterCommit().`,
  );
}

/** The connections that commit or roll back together. Each one is given back exactly once. */
export class Transaction implements Cancellable {
  readonly #host: TransactionHost;
  readonly #outer: Transaction | undefined;
  #opening: Map<DataSource, Promise<Branch>> | undefined;
  #grace: NodeJS.Timeout | undefined;

  /** The branches that are still open, in the order that their providers were registered. */
  readonly branches: Branch[] = [];
  /** Whether any provider has committed, after which a retry would apply some writes twice. */
  hasCommitted = false;
  state: 'open' | 'committing' | Outcome = 'open';
  isConnecting = false;
  /** The name of a provider that commits after the others, whatever its rank. */
  commitsLast: string | undefined;
  afterEnd: ((outcome: Outcome) => unknown)[] | undefined;

  constructor(
    readonly options: BeginOptions,
    readonly cancellation: Cancellation,
    host: TransactionHost,
    outer: Transaction | undefined,
  ) {
    this.#host = host;
    this.#outer = outer;
  }

  get isCommitting(): boolean {
    return this.state === 'committing';
  }

  includes(provider: string): boolean {
    return this.branches.some(({ source }) => source.name === provider);
  }

  branchOn(source: DataSource): Branch | undefined {
    for (const branch of this.branches) if (branch.source === source) return branch;
    return undefined;
  }

  /** Adds a provider that an inner scope names. Scopes that ask at the same time get one connection. */
  enlist(source: DataSource, options: BeginOptions, caller: string): Promise<Branch> {
    const opening = (this.#opening ??= new Map<DataSource, Promise<Branch>>());
    const branch =
      opening.get(source) ?? this.add(source, options, caller).finally(() => opening.delete(source));
    opening.set(source, branch);
    return branch;
  }

  /** Begins a branch and adds it. If the transaction has ended in the meantime, the branch is rolled back. */
  async add(source: DataSource, options: BeginOptions, caller: string): Promise<Branch> {
    const enclosing = this.#enclosingBranch(source);
    if (enclosing && source.provider.supports?.concurrency === false) {
      throw source.unsupported(
        caller,
        "a second transaction inside the first (propagation 'new')",
        "It would wait for itself. Use 'savepoint', or start the work from db.afterCommit().",
      );
    }
    this.isConnecting = true;
    const branch = await this.#host.open(source, options, this.cancellation, enclosing);
    this.isConnecting = false;
    if (this.state !== 'open') {
      await rollBackQuietly(branch);
      throw endedError(caller);
    }
    this.branches.push(branch);
    if (this.branches.length > 1) this.branches.sort((a, b) => a.source.rank - b.source.rank);
    return branch;
  }

  /** Commits each branch in order. If one fails, the caller has to call `rollBack` for those that remain. */
  async commit(): Promise<void> {
    const { cancellation } = this;
    this.state = 'committing';
    if (this.commitsLast !== undefined && this.branches.length > 1) {
      const isLast = ({ source }: Branch): number => Number(source.name === this.commitsLast);
      this.branches.sort((a, b) => isLast(a) - isLast(b));
    }
    while (this.branches.length > 0) {
      const branch = this.branches.shift() as Branch;
      try {
        await cancellation.race(branch.exit(true));
      } catch (cause) {
        this.state = 'unknown';
        clearTimeout(this.#grace);
        throw cancellation.reason ?? this.#commitError(branch, cause);
      }
      this.hasCommitted = true;
    }
    this.state = 'committed';
    clearTimeout(this.#grace);
  }

  /** It never rejects, so that the error which caused the rollback is the one that gets reported. */
  async rollBack(): Promise<void> {
    const { cancellation } = this;
    if (this.state === 'open') this.state = 'rolled back';
    while (this.branches.length > 0 && !cancellation.reason) {
      try {
        await cancellation.race(rollBackQuietly(this.branches.shift() as Branch));
      } catch {
        // The deadline has passed, so the remaining branches don't wait for this one.
      }
    }
    if (this.branches.length > 0)
      await settlesWithin(ROLLBACK_GRACE, Promise.all(this.branches.splice(0).map(rollBackQuietly)));
  }

  /** Stops the transaction's statements. A COMMIT that is on its way gets more time, so that its outcome is known. */
  cancel(reason: Error): void {
    const { report } = this.#host;
    if (this.isCommitting)
      this.#grace ??= setTimeout(
        () => this.cancellation.cancel(new UnknownOutcome(reason), report),
        COMMIT_GRACE,
      );
    else if (!this.hasCommitted) this.cancellation.cancel(reason, report);
  }

  #enclosingBranch(source: DataSource): Branch | undefined {
    const outer = this.#outer;
    return outer && (outer.branchOn(source) ?? outer.#enclosingBranch(source));
  }

  /** Unless a constraint refused the whole, it is a plain Error, so that the client sees nothing of what the provider threw. */
  #commitError({ source }: Branch, cause: unknown): Error {
    const violation = this.hasCommitted ? undefined : violationAtCommit(source.provider, cause);
    if (violation) return violation;
    const partly = this.hasCommitted ? ', after earlier providers had committed' : '';
    const error = new CommitError(`The commit on '${source.name}' failed${partly}: ${messageOf(cause)}`, {
      cause,
    });
    // This is how a provider says that its database takes no writes for now, and has kept nothing.
    const { status, expose } = Object(cause) as { status?: unknown; expose?: unknown };
    const isRefused = status === 503 && expose === false && !this.hasCommitted;
    return isRefused ? Object.assign(error, { status, expose }) : error;
  }
}

async function rollBackQuietly(branch: Branch): Promise<void> {
  try {
    await branch.exit(false);
  } catch (error) {
    branch.source.provider.log.error('A rollback failed:', error);
  }
}
