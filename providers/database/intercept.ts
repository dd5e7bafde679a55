/** Stands between the app and one call of a driver's method. `call` makes the call, with `args` as they then are. */
type Intercept = (method: string | symbol, args: unknown[], call: () => unknown) => unknown;

/**
 * An object that looks like the driver's own, with each call of a method passed through `intercept`.
 * `wrapProperty` may replace the value of any other member.
 */
export function intercepted<T extends object>(
  target: T,
  intercept: Intercept,
  wrapProperty?: (key: string | symbol, value: unknown) => unknown,
): T {
  const proxy: T = new Proxy(target, {
    get(_, key): unknown {
      const member = target[key as keyof T];
      if (typeof member !== 'function') return wrapProperty ? wrapProperty(key, member) : member;
      if (key in Object.prototype) return member;
      return (...args: unknown[]): unknown => {
        const result = intercept(key, args, () => Reflect.apply(member, target, args));
        return result === target ? proxy : result;
      };
    },
  });
  return proxy;
}
