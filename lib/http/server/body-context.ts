// A streamed body is read after its handler has returned, by whatever has room for it: the socket, the
// compressor or the cache. Its methods are therefore bound to the context values that it was set under.
import { currentValues, withValues, type ContextValues } from '../../core/unit-of-work';
import { isAsyncGenerator, isFetchResponse, isStream, isWebStream } from './body-kinds';

type Method = (...args: unknown[]) => unknown;

function bindMethods<T extends object>(target: T, names: readonly string[], values: ContextValues): T {
  for (const name of names) {
    const method = (target as Record<string, Method | undefined>)[name]?.bind(target);
    if (!method) continue;
    const value: Method = (...args) => withValues(values, method, ...args);
    Reflect.defineProperty(target, name, { value, writable: true, configurable: true });
  }
  return target;
}

/** Makes the body's code, and its clean-up, run with the caller's context values. With none, it does nothing. */
export function bindBodyToContext(body: unknown): void {
  const values = currentValues();
  if (!values) return;
  if (isStream(body)) bindMethods(body, ['read', 'destroy'], values);
  else if (isAsyncGenerator(body)) bindMethods(body, ['next', 'return', 'throw'], values);
  else if (isFetchResponse(body)) bindBodyToContext(body.body);
  else if (isWebStream(body)) {
    const getReader = body.getReader.bind(body) as (options?: unknown) => object;
    const value = (options?: unknown): object => bindMethods(getReader(options), ['read', 'cancel'], values);
    Reflect.defineProperty(body, 'getReader', { value, writable: true, configurable: true });
    bindMethods(body, ['cancel', 'pipeTo', 'pipeThrough'], values);
  }
}
