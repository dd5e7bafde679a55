import { constructionOf } from '../../../decorators/construction';
import { UsageError } from '../../../decorators/usage-error';
import type { Cache } from '../../http/cache';
import type { Params } from '../../core/config';
import { ApplicationError } from '../../core/errors';
import type { Events } from '../../data/events';
import { Logs, type Logger } from '../../core/logging';
import type { Ravel } from '../ravel';
import type { KeyValueStore } from '../../data/store';
import type { Database } from '../../data/transactions';

const SERVICES = [
  'app',
  'name',
  'log',
  'params',
  'kvstore',
  'db',
  'ApplicationError',
  'events',
  'cache',
] as const;

type Services = Pick<Component, (typeof SERVICES)[number]>;

/** What a Module, Routes and Resource have in common: the app's services, there right after `super()`. */
export abstract class Component {
  declare readonly app: Ravel;
  /** The name that the class is registered under. */
  declare readonly name: string;
  /** A logger whose lines carry that name. */
  declare readonly log: Logger;
  declare readonly params: Params;
  /** The ioredis client, or the in-process store when no Redis is set. */
  declare readonly kvstore: KeyValueStore;
  /** Runs work in transactions, and gives the current connection. */
  declare readonly db: Database;
  declare readonly ApplicationError: typeof ApplicationError;
  /** Events that follow the commit. */
  declare readonly events: Events;
  /** Drops cached responses. */
  declare readonly cache: Cache;

  readonly #services = (constructionOf(this)?.services ?? withoutApp(this)) as Partial<Services>;

  // Accessors on the prototype, so that a subclass's own method, getter or value of the same name wins.
  static {
    for (const service of SERVICES) {
      Object.defineProperty(this.prototype, service, {
        configurable: true,
        get(this: Component): unknown {
          return #services in this ? (this.#services[service] ?? lacking(this, service)) : undefined;
        },
        set(this: Component, value: unknown) {
          Object.defineProperty(this, service, {
            value,
            writable: true,
            enumerable: true,
            configurable: true,
          });
        },
      });
    }
  }
}

function withoutApp({ constructor: { name } }: object): Partial<Services> {
  return { name, log: new Logs().logger(name), ApplicationError };
}

/** Replaces a service in a class that a unit test constructs itself. It throws only when called, so that it can be stubbed. */
function lacking(component: object, service: string): object {
  return new Proxy(
    {},
    {
      get(_, member): undefined {
        if (typeof member === 'symbol' || member === 'then') return undefined;
        throw new UsageError(
          'RAVEL_NO_APP',
          `${component.constructor.name} uses this.${service}, but no app constructed it. Register it with an app, or in a unit test assign a stand-in: Object.assign(instance, { ${service} }).`,
        );
      },
    },
  );
}
