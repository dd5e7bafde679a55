import { ApplicationError } from '../../core/errors';
import type { BeginOptions, Branch, DataSource } from './data-source';
import { guardedConnection } from './guarded-connection';
import { endedError } from './transaction';
import { WaitQueue } from './wait-queue';

class Mutex {
  readonly #queue = new WaitQueue();
  #isHeld = false;

  acquire(): Promise<void> {
    return this.#queue.wait(
      () => this.#tryAcquire(),
      () =>
        new ApplicationError.Unavailable(
          "Under a test's rollback, transactions run one at a time, and the one before this has not ended.",
        ),
    );
  }

  release(): void {
    this.#isHeld = false;
    this.#queue.wake();
  }

  #tryAcquire(): boolean {
    if (this.#isHeld) return false;
    this.#isHeld = true;
    return true;
  }
}

/**
 * For tests: holds one real transaction on each provider, which is never committed. Each transaction of
 * the app becomes a savepoint in it, and since they share a connection they take turns.
 */
export class Sandbox {
  readonly #real = new Map<DataSource, Promise<Branch>>();
  /** A lock for each branch, real or simulated, which the branches directly inside it take in turn. */
  readonly #locks = new WeakMap<Branch, Mutex>();
  #savepoints = 0;
  #isClosed = false;

  async begin(
    source: DataSource,
    { isolation }: BeginOptions,
    enclosing: Branch | undefined,
  ): Promise<Branch> {
    const { provider } = source;
    const real = await this.#realOf(source);
    const { connection } = real;
    const name = `ravel_test_${++this.#savepoints}`;
    const around = this.#lockInside(enclosing ?? real);
    await around.acquire();
    try {
      this.#refuseIfClosed();
      await provider.enterSavepoint?.(connection, name);
    } catch (error) {
      around.release();
      throw error;
    }

    let isEnded = false;
    const leave = async (shouldKeep: boolean): Promise<void> => {
      this.#refuseIfClosed();
      await provider.exitSavepoint?.(connection, name, shouldKeep);
    };
    const exit = async (shouldCommit: boolean): Promise<void> => {
      isEnded = true;
      try {
        await this.#lockInside(branch).acquire();
        await leave(shouldCommit);
      } catch (error) {
        // A real commit that fails keeps nothing, so the savepoint is undone too.
        await leave(false).catch(() => {});
        throw error;
      } finally {
        around.release();
      }
    };
    const branch: Branch = {
      source,
      connection,
      handle: guardedConnection(connection, () => isEnded),
      isolation,
      exit,
    };
    return branch;
  }

  /** Rolls everything back. A transaction still under way fails. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const opened = await Promise.allSettled([...this.#real.values()]);
    this.#real.clear();
    await Promise.all(opened.map(async (each) => each.status === 'fulfilled' && each.value.exit(false)));
  }

  #realOf(source: DataSource): Promise<Branch> {
    if (!source.hasSavepoints)
      throw source.unsupported(
        "A test's rollback",
        'savepoints',
        "Set 'always rollback transactions' in its place.",
      );
    const real =
      this.#real.get(source) ??
      source.begin({}).catch((error: unknown) => {
        this.#real.delete(source);
        throw error;
      });
    this.#real.set(source, real);
    return real;
  }

  #lockInside(branch: Branch): Mutex {
    const lock = this.#locks.get(branch) ?? new Mutex();
    this.#locks.set(branch, lock);
    return lock;
  }

  #refuseIfClosed(): void {
    if (this.#isClosed) throw endedError('A transaction');
  }
}
