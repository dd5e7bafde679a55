import { authenticated } from '../../../decorators/authenticated';
import { before } from '../../../decorators/before';
import { cache } from '../../../decorators/cache';
import { mapping } from '../../../decorators/mapping';
import { transaction } from '../../../decorators/transaction';
import { BASE_PATH, ROLE } from '../../core/container';
import { Component } from './component';

/**
 * Serves the methods that have a `@mapping`, below a base path.
 *
 * @example
 * ```ts
 * import { mapping, Routes, type Context } from 'ravel';
 *
 * export default class Greetings extends Routes {
 *   constructor() {
 *     super('/greetings');
 *   }
 *
 *   @mapping('GET', ':name')
 *   greet(ctx: Context) {
 *     return `Hello, ${ctx.params.name}`;
 *   }
 * }
 * ```
 */
export class Routes extends Component {
  /** @internal */
  static readonly [ROLE]: string = 'routes';

  static readonly GET = 'GET';
  static readonly POST = 'POST';
  static readonly PUT = 'PUT';
  static readonly DELETE = 'DELETE';
  static readonly PATCH = 'PATCH';
  /** The verbs that are not otherwise mapped at a path. */
  static readonly ALL = 'ALL';

  static readonly mapping = mapping;
  static readonly before = before;
  static readonly transaction = transaction;
  static readonly cache = cache;
  static readonly authenticated = authenticated;

  /** The path that was given to `super()`. */
  declare readonly basePath: string;

  /** The base path may hold parameters: `super('/lands/:land/towns')`. */
  constructor(basePath: string) {
    super();
    Object.assign(this, { basePath, [BASE_PATH]: basePath });
  }
}

/**
 * Serves `getAll`, `post`, `putAll` and `deleteAll` at its base path, and `get`, `put`, `patch` and
 * `delete` at `base/:id`. A handler that the class lacks answers 501.
 *
 * @example
 * ```ts
 * import { Resource, type Context } from 'ravel';
 *
 * export default class Cities extends Resource {
 *   constructor() {
 *     super('/cities');
 *   }
 *
 *   get(ctx: Context) {
 *     return { id: ctx.params.id };
 *   }
 * }
 * ```
 */
export class Resource extends Routes {
  /** @internal */
  static override readonly [ROLE]: string = 'resource';
}
