import type { Auth } from '../auth';
import type { Http } from '../http';
import type { Kernel } from '../kernel';
import type { Sessions } from '../session';
import type { Store } from '../store';
import type { Transactions } from '../transactions';

/** What the sockets feature is handed. */
export interface SocketsNeeds extends Pick<
  Kernel,
  'app' | 'parameters' | 'logs' | 'container' | 'features' | 'invocations'
> {
  readonly http: Pick<Http, 'koa' | 'upgrades'>;
  readonly store: Pick<Store, 'isShared' | 'own' | 'key'>;
  readonly transactions: Pick<Transactions, 'db' | 'scope' | 'outside'>;
  readonly sessions: Pick<Sessions, 'refuseCrossSiteHandshake'>;
  readonly auth: Pick<Auth, 'watch'>;
}

/** Runs work that outlives its caller, such as a timer, so that it is no part of the caller's transaction. */
export const detached = <T>({ transactions, invocations }: SocketsNeeds, work: () => T): T =>
  transactions.outside(() => invocations.outside(work));
