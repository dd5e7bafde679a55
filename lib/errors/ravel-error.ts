import { STATUS_CODES } from 'node:http';
import { UsageError } from '../../decorators/usage-error';

// A registered symbol, so that errors from a second copy of the package are known too.
const BRAND = Symbol.for('ravel.error');

/** An error meant for the client: thrown anywhere in a request, it sets the status and the text. */
export class RavelError extends Error {
  /** The HTTP status. */
  code: number;
  /** Headers to send with the response, such as `Retry-After`. */
  declare headers?: Record<string, string>;

  constructor(message?: string, code = 500, options?: ErrorOptions) {
    super(message ?? STATUS_CODES[code], options);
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

type StatusError = new (message?: string, options?: ErrorOptions) => RavelError;

function statusError(name: string, code: number): StatusError {
  const Named = class extends RavelError {
    constructor(message?: string, options?: ErrorOptions) {
      super(message, code, options);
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
