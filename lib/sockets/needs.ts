import type { Auth } from '../security/auth';
import type { Http } from '../http/server';
import type { Kernel } from '../core/kernel';
import type { Sessions } from '../security/session';
import type { Store } from '../data/store';
import type { Transactions } from '../data/transactions';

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
