import { UsageError } from '../../../decorators/usage-error';

/** An emitter's methods take a function that is no callback, and send nothing to the database. */
const EMITTER_METHODS: readonly unknown[] = ['on', 'once', 'off', 'addListener', 'removeListener'];

/**
 * Wraps a connection so that its methods fail once `isEnded`. Without this, a late statement would run on a
 * connection that is back in its pool, outside any transaction or inside someone else's.
 */
export function guardedConnection(connection: unknown, isEnded: () => boolean): unknown {
  if (Object(connection) !== connection) return connection;
  const target = connection as object;

  function call(method: unknown, self: unknown, args: unknown[]): unknown {
    if (!isEnded()) return Reflect.apply(method as () => unknown, self, args);
    const error = new UsageError(
      'RAVEL_TRANSACTION_ENDED',
      'A connection was used after its transaction had ended, or its deadline had passed. Await the work.',
    );
    // The caller may itself be a driver's callback, where a throw would end the process.
    const callback = args.at(-1);
    if (typeof callback === 'function') return process.nextTick(callback, error);
    throw error;
  }

  return new Proxy(target, {
    get(_, key): unknown {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function' || key in Object.prototype) return member;
      // A proxy has to report a frozen property as it is.
      const own = Object.getOwnPropertyDescriptor(target, key);
      if (own?.writable === false && !own.configurable) return member;
      if (EMITTER_METHODS.includes(key)) return member.bind(target);
      // A proxy keeps the function's own properties, as when the member is a class.
      return new Proxy(member, { apply: (_method, _self, args: unknown[]) => call(member, target, args) });
    },
    set: (_, key, value) => Reflect.set(target, key, value),
    // Some libraries, such as knex, give a function as the connection.
    apply: (_, self, args: unknown[]) => call(target, self, args),
  });
}
