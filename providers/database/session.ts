import type { TransactionOptions } from '../../lib/index';
import { misuse } from './misuse';

export type BeginOptions = Pick<TransactionOptions, 'isolation' | 'readOnly'>;

/** The most callers that wait for a connection, where the driver doesn't forget those that gave up. */
export const LONGEST_QUEUE = 10_000;

/** A driver's pool, as the providers see it. */
export interface Pool {
  acquire(): Promise<Session>;
  /** Checks the database without taking a connection, where that is possible. */
  ping?(): void;
  end(): Promise<void>;
}

/** Stands between the app and one call of a driver's method. */
type Intercept = (method: string | symbol, args: unknown[], call: () => unknown) => unknown;

/** An object that looks like the driver's own, with each call of a method passed through `intercept`. */
export function intercepted<T extends object>(target: T, intercept: Intercept): T {
  const proxy: T = new Proxy(target, {
    get(_, key): unknown {
      const member = target[key as keyof T];
      if (typeof member !== 'function' || key in Object.prototype) return member;
      return (...args: unknown[]): unknown => {
        const result = intercept(key, args, () => Reflect.apply(member, target, args));
        return result === target ? proxy : result;
      };
    },
  });
  return proxy;
}

/** One connection, from leaving the pool until going back. */
export abstract class Session {
  /** Whether the app may no longer use the connection. */
  isEnded = false;
  isReleased = false;

  /** What the app gets: the driver's connection, for as long as the transaction lasts. */
  abstract readonly connection: object;
  /** Whether it has waited in the pool, where it may have died unnoticed. */
  abstract readonly isReused: boolean;

  abstract begin(options: BeginOptions): Promise<unknown>;
  /** Rejects unless the database has committed. */
  abstract commit(): Promise<unknown>;
  /** Runs one of the provider's own statements. */
  abstract run(sql: string): Promise<unknown>;
  protected abstract giveBack(isBroken: boolean): void;

  rollBack(): Promise<unknown> {
    return this.run('ROLLBACK');
  }

  releaseSavepoint(name: string): Promise<unknown> {
    return this.run(`RELEASE SAVEPOINT ${name}`);
  }

  /** Gives the connection back, once. A broken one is closed, which makes the server roll back. */
  release(isBroken: boolean): void {
    if (this.isReleased) return;
    this.isEnded = this.isReleased = true;
    this.giveBack(isBroken);
  }
}

export const endedError = (): Error =>
  misuse(
    'RAVEL_TRANSACTION_ENDED',
    'A connection was used after its transaction had ended. Await the work, or give it a transaction of its own.',
  );

export const managedError = (method: string): Error =>
  misuse(
    'RAVEL_CONNECTION_MANAGED',
    `${method}() is not for a transaction's connection, which Ravel ends and gives back. Return to commit, or throw to roll back.`,
  );

export const rolledBackError = (cause?: unknown): Error =>
  new Error('The database has rolled the transaction back, after an error that was caught.', { cause });
