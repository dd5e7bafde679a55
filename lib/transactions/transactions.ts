import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';
import type { Database, DatabaseProvider } from './exports';

export class Transactions implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  readonly providers: DatabaseProvider[] = [];
  readonly db: Database = { afterCommit: (work) => void work() };
  step(_route: Route, next: Handler): Handler {
    return next;
  }
}
