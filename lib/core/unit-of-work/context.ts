import { UsageError } from '../../../decorators/usage-error';
import { hashOfIsolating, restoreValues, valueIn, withValue, type ContextValues } from './context-values';
import { storage, UnitOfWork } from './storage';

/** The options of `defineContext`. */
export interface ContextOptions {
  /**
   * Keeps work under one value apart from work under another, or under none: `@cache` entries, idempotency
   * keys, job keys, socket rooms, and the listeners that `events.on` adds.
   */
  readonly isolates?: boolean;
}

/** A value that follows the work, from `defineContext`. */
export interface ContextVariable<T> {
  /** The value of the nearest `run` around the caller, or `undefined` outside any. */
  readonly current: T | undefined;
  /** Calls `work` with the value set, and gives what it returns. `undefined` runs it with no value. */
  run<R>(value: T | undefined, work: () => R): R;
}

const NAME = /^[^\p{Cc}\p{Cs}]{1,100}$/u;

/** The caller's context values. They never change, so they can be kept for later. */
export const currentValues = (): ContextValues | undefined => storage.current?.values;

/** Runs work with these values in place of the caller's. The rest of the unit of work stays as it is. */
export function withValues<Args extends unknown[], R>(
  values: ContextValues | undefined,
  work: (...args: Args) => R,
  ...args: Args
): R {
  const { current } = storage;
  if (current?.values === values) return work(...args);
  const unit = new UnitOfWork(current);
  unit.values = restoreValues(values);
  return storage.run(unit, work, ...args);
}

/** Gives a function that runs `work` with the values of this moment, whoever calls it. */
export function bindValues<Args extends unknown[], R>(work: (...args: Args) => R): (...args: Args) => R {
  const values = currentValues();
  return (...args) => withValues(values, work, ...args);
}

/**
 * 32 hex digits that stand for the isolating values and the tenant, and are the same on every replica. It is
 * empty with none. `acrossTenants` has a key of its own, since what it reads is fit for nobody else.
 * With no argument it reads the caller's values. An argument that is `undefined` means no values.
 */
export function isolationKey(...given: [values?: ContextValues | undefined]): string {
  const values = given.length > 0 ? given[0] : currentValues();
  return values ? hashOfIsolating(values) : '';
}

function readIsolates(name: unknown, options: unknown): boolean {
  if (typeof name !== 'string' || !NAME.test(name)) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      "defineContext() takes a name of 1 to 100 characters, as in defineContext('locale').",
    );
  }
  // A misspelt `isolates` must not pass, since the app would then share what it meant to keep apart.
  const { isolates = false, ...others } = Object(options) as Record<string, unknown>;
  const isValid = typeof options === 'object' && Object.keys(others).length === 0;
  if (isValid && typeof isolates === 'boolean') return isolates;
  throw new UsageError(
    'RAVEL_BAD_ARGUMENT',
    `defineContext('${name}') takes one option, as in { isolates: true }.`,
  );
}

/**
 * Defines a value that follows the work: into after-commit functions, listeners on every replica, jobs and
 * streamed bodies. It passes through JSON, and all the values of one unit of work are at most 4 KiB. The name
 * is stored with jobs, so keep it the same from one release to the next.
 *
 * @example
 * ```ts
 * import { defineContext, defineStep } from 'ravel';
 *
 * export const locale = defineContext<string>('locale');
 *
 * export const localised = defineStep('locale', { at: 'first' }, () => (ctx, next) =>
 *   locale.run(ctx.get('accept-language'), next),
 * );
 * ```
 */
export function defineContext<T>(name: string, options: ContextOptions = {}): ContextVariable<T> {
  const kind = readIsolates(name, options) ? 'isolating' : 'plain';
  return {
    get current(): T | undefined {
      return valueIn(currentValues(), kind, name) as T | undefined;
    },
    run(value, work) {
      if (typeof work !== 'function')
        throw new UsageError(
          'RAVEL_BAD_ARGUMENT',
          `run() of the context '${name}' takes a value and a function.`,
        );
      return withValues(withValue(currentValues(), kind, name, value), work);
    },
  };
}
