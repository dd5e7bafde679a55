import type { Auth } from '../security/auth';
import type { Http } from '../http/server';
import type { Kernel } from '../core/kernel';
import type { Deadlines } from '../operations/deadlines';
import type { Sessions } from '../security/session';
import type { Store } from '../data/store';
import type { Transactions } from '../data/transactions';

/** What the sockets feature is handed. */
export interface SocketsNeeds extends Pick<
  Kernel,
  'app' | 'parameters' | 'logs' | 'container' | 'features' | 'work'
> {
  readonly http: Pick<Http, 'koa' | 'upgrades'>;
  readonly store: Pick<Store, 'isShared' | 'own' | 'key'>;
  readonly transactions: Pick<Transactions, 'db' | 'scope' | 'outside'>;
  readonly sessions: Pick<Sessions, 'refuseCrossSiteHandshake'>;
  readonly auth: Pick<Auth, 'watch' | 'serializedUser'>;
  readonly deadlines: Pick<Deadlines, 'addTimeSpent' | 'timeSpentOn'>;
}
