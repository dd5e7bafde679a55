import { STATUS_CODES } from 'node:http';
import { UsageError } from '../../../decorators/usage-error';
import { isClassicError } from './classic-errors';

// A registered symbol, so that errors from a second copy of the package are known too.
const BRAND = Symbol.for('ravel.error');

const JSON_BODY = Symbol.for('ravel.error.json');

/** Whether a message is data to send as JSON. An Error, or another object with its own `toString`, is text. */
function isData(message: unknown): message is object {
  if (typeof message !== 'object' || message === null) return false;
  return (
    Array.isArray(message) ||
    typeof message.toString !== 'function' ||
    message.toString === Object.prototype.toString
  );
}

/**
 * An error meant for the client. Thrown anywhere in a request, it sets the response's status and text.
 *
 * @example
 * ```ts
 * import { httpCodes, RavelError } from 'ravel';
 *
 * export class SoldOut extends RavelError {
 *   constructor(sku: string) {
 *     super(`${sku} is sold out.`, httpCodes.GONE);
 *   }
 * }
 * ```
 */
export class RavelError extends Error {
  /** The HTTP status. */
  code: number;
  /** Headers to send with the response, such as `Retry-After`. */
  declare headers?: Record<string, string>;

  /**
   * @param message - The text for the client, by default the name of the status. An object or an array is
   *   sent as the response's JSON body, and `message` then holds that JSON.
   * @param code - The HTTP status, from 200 to 599.
   * @param options - The `cause`, which is never sent to the client.
   */
  constructor(message?: string | object, code = 500, options?: ErrorOptions) {
    const json = isData(message) ? JSON.stringify(message) : undefined;
    super(json ?? (message as string | undefined) ?? STATUS_CODES[code], options);
    if (json) Object.defineProperty(this, JSON_BODY, { value: json });
    if (!Number.isInteger(code) || code < 200 || code > 599) {
      throw new UsageError(
        'RAVEL_BAD_ARGUMENT',
        `${new.target.name} needs an HTTP status from 200 to 599 as its second argument.`,
        { cause: this },
      );
    }
    this.code = code;
    Object.defineProperty(this, 'name', { value: new.target.name, writable: true, configurable: true });
  }

  /** The HTTP status, under the name that Koa middleware reads. */
  get status(): number {
    return this.code;
  }

  set status(code: number) {
    this.code = code;
  }
}
Object.defineProperties(RavelError.prototype, {
  [BRAND]: { value: true },
  // Koa middleware shows a message to the client only when this is set.
  expose: { value: true, writable: true },
});

/** @internal */
export function isRavelError(value: unknown): value is RavelError {
  return typeof value === 'object' && value !== null && BRAND in value;
}

/**
 * The JSON to answer with, if the error was made with an object as its message.
 * @internal
 */
export const jsonBodyOf = (error: RavelError): string | undefined =>
  (error as { [JSON_BODY]?: string })[JSON_BODY];

type StatusError = new (message?: string | object, options?: ErrorOptions) => RavelError;

function statusError(name: string, code: number): StatusError {
  const Named = class extends RavelError {
    constructor(message?: string | object, options?: ErrorOptions) {
      super(message, code, options);
    }

    // A UsageError passes `instanceof` without inheriting, so its message is still kept from clients.
    static override [Symbol.hasInstance](value: unknown): boolean {
      if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
      return this === Named && value instanceof UsageError && isClassicError(value, name);
    }
  };
  return Object.defineProperty(Named, 'name', { value: name });
}

/** Ready-made errors, one for each common status. */
export const ApplicationError = Object.freeze({
  /** 500, unless another status is given. It is the base class of the rest. */
  General: RavelError,
  /** 400 */
  IllegalValue: statusError('IllegalValue', 400),
  /** 401 */
  Authentication: statusError('Authentication', 401),
  /** 403 */
  Access: statusError('Access', 403),
  /** 404 */
  NotFound: statusError('NotFound', 404),
  /** 405 */
  NotAllowed: statusError('NotAllowed', 405),
  /** 409 */
  DuplicateEntry: statusError('DuplicateEntry', 409),
  /** 416 */
  RangeOutOfBounds: statusError('RangeOutOfBounds', 416),
  /** 501 */
  NotImplemented: statusError('NotImplemented', 501),
  /** 503 */
  Unavailable: statusError('Unavailable', 503),
});
