import { UsageError } from '../../decorators/usage-error';
import { ApplicationError } from '../errors/ravel-error';
import type { BeginOptions, Link, Source } from './source';
import { endedError } from './unit';
import { WaitingRoom } from './waiting-room';

/** Lets one caller at a time through. */
class Lock {
  readonly #room = new WaitingRoom();
  #isHeld = false;

  take(): Promise<void> {
    return this.#room.wait(
      () => !this.#isHeld && (this.#isHeld = true),
      () =>
        new ApplicationError.Unavailable(
          "Under a test's rollback, transactions run one at a time, and the one before this has not ended.",
        ),
    );
  }

  release(): void {
    this.#isHeld = false;
    this.#room.wake();
  }
}

/** The shared connection for one transaction, whose late statements would otherwise land in the next. */
function lent(connection: unknown, isEnded: () => boolean): unknown {
  if (typeof connection !== 'object' || connection === null) return connection;
  return new Proxy(connection, {
    get(target, key): unknown {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function' || key in Object.prototype) return member;
      return (...args: unknown[]): unknown => {
        if (!isEnded()) return Reflect.apply(member, target, args);
        throw new UsageError(
          'RAVEL_TRANSACTION_ENDED',
          'A connection was used after its transaction had ended. Await the work.',
        );
      };
    },
  });
}

/**
 * For tests: holds one real transaction on each provider, which is never committed. Each transaction of
 * the app becomes a savepoint in it, and since they share a connection they take turns.
 */
export class Sandbox {
  readonly #real = new Map<Source, Promise<Link>>();
  /** For each transaction, real or not, whose turn it is directly inside it. */
  readonly #locks = new WeakMap<Link, Lock>();
  #savepoints = 0;
  #isClosed = false;

  async begin(source: Source, { isolation }: BeginOptions, enclosing: Link | undefined): Promise<Link> {
    const { provider } = source;
    const real = await this.#realOf(source);
    const { connection } = real;
    const name = `ravel_test_${++this.#savepoints}`;
    const around = this.#lockInside(enclosing ?? real);
    await around.take();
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
        await this.#lockInside(link).take();
        await leave(shouldCommit);
      } catch (error) {
        // As a commit that fails does, it leaves nothing behind.
        await leave(false).catch(() => {});
        throw error;
      } finally {
        around.release();
      }
    };
    const link: Link = { source, connection, handle: lent(connection, () => isEnded), isolation, exit };
    return link;
  }

  /** Rolls everything back. A transaction still under way fails. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const opened = await Promise.allSettled([...this.#real.values()]);
    this.#real.clear();
    await Promise.all(opened.map(async (each) => each.status === 'fulfilled' && each.value.exit(false)));
  }

  #realOf(source: Source): Promise<Link> {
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

  #lockInside(link: Link): Lock {
    const lock = this.#locks.get(link) ?? new Lock();
    this.#locks.set(link, lock);
    return lock;
  }

  #refuseIfClosed(): void {
    if (this.#isClosed) throw endedError('A transaction');
  }
}
