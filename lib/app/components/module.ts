import { authconfig } from '../../../decorators/authconfig';
import * as lifecycle from '../../../decorators/lifecycle';
import { middleware } from '../../../decorators/middleware';
import { ROLE } from '../../core/container';
import { Component } from './component';

/**
 * A piece of an app's logic. Each app makes one instance, after everything that the Module injects.
 *
 * @example
 * ```ts
 * import { Module } from 'ravel';
 *
 * export default class Greeter extends Module {
 *   greet(name: string) {
 *     this.log.info('Greeting %s', name);
 *     return `Hello, ${name}`;
 *   }
 * }
 * ```
 */
export class Module extends Component {
  /** @internal */
  static readonly [ROLE]: string = 'module';

  static readonly koaconfig = lifecycle.koaconfig;
  static readonly postinit = lifecycle.postinit;
  static readonly prelisten = lifecycle.prelisten;
  static readonly postlisten = lifecycle.postlisten;
  static readonly interval = lifecycle.interval;
  static readonly preclose = lifecycle.preclose;
  static readonly postclose = lifecycle.postclose;
  static readonly middleware = middleware;
  static readonly authconfig = authconfig;
}
