import { ENTRY_POINT_PARAMETERS, Lifecycle } from './lifecycle';
import { Auth } from '../security/auth';
import { ResponseCache } from '../http/cache';
import { Deadlines } from '../operations/deadlines';
import { EventBus } from '../data/events';
import { Health } from '../operations/health';
import { Http } from '../http/server';
import { Idempotency } from '../http/idempotency';
import { Intervals } from '../operations/intervals';
import { createKernel, needsOf, type App } from '../core/kernel';
import { OpenApi } from '../http/openapi';
import { RateLimits } from '../security/rate-limits';
import { RequestContext } from '../http/request-context';
import { RequestLog } from '../operations/request-log';
import { Sessions } from '../security/session';
import { Shutdown } from '../operations/shutdown';
import { Store } from '../data/store';
import { customSteps } from '../http/steps';
import { Telemetry } from '../operations/telemetry';
import { Streams } from '../http/streams';
import { Transactions } from '../data/transactions';
import { Uploads } from '../http/uploads';
import { VALIDATION } from '../http/validation';

/** Makes an app's kernel, and adds the built-in features in the order they start. No other file names them all. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- it would repeat the list
export function assemble(app: App, root: string | undefined) {
  const kernel = createKernel(app, root);
  const { features, status } = kernel;

  const store = features.add(new Store(kernel));
  const http = features.add(new Http({ ...kernel, store }));
  // It comes early, so that a request's span is around the layers of the features below.
  features.add(new Telemetry({ ...kernel, http }));
  const transactions = features.add(new Transactions(kernel));
  const deadlines = features.add(new Deadlines({ ...kernel, http, transactions }));
  const eventBus = features.add(new EventBus({ ...kernel, store, transactions }));
  const responseCache = features.add(new ResponseCache({ ...kernel, store, transactions, http }));
  const sessions = features.add(new Sessions({ ...kernel, store, transactions, http }));
  const rateLimits = features.add(new RateLimits({ store }));
  const auth = features.add(new Auth({ ...kernel, store, transactions, http, sessions, deadlines }));
  const openApi = features.add(new OpenApi({ ...kernel, http }));
  const shutdown = features.add(new Shutdown(kernel));
  const requestContext = features.add(new RequestContext({ ...kernel, http }));
  features.add(new Uploads(kernel));
  features.add(customSteps(kernel));
  features.add(VALIDATION);
  features.add(new Streams({ ...kernel, http, auth }));
  features.add(new Intervals({ ...kernel, store }));
  features.add(new Health({ ...kernel, http }));
  features.add(new RequestLog(kernel));
  // It comes after every feature that reads a request's body, since it hashes what they have read.
  features.add(new Idempotency({ ...kernel, transactions, auth }));
  features.add({ parameters: ENTRY_POINT_PARAMETERS });

  return {
    ...kernel,
    store,
    http,
    transactions,
    eventBus,
    responseCache,
    sessions,
    rateLimits,
    auth,
    openApi,
    requestContext,
    deadlines,
    lifecycle: new Lifecycle({ ...kernel, http, shutdown }),
    // A sign-in provider that brings its own copy of release 1.0 calls this.
    assertOpen: (what: string): void => status.assertOpen(what),
  };
}

/** An app's kernel, and the built-in features that others may need. */
export type Internals = ReturnType<typeof assemble>;

/**
 * For a separate entry point, which hands its feature what that needs, as `assemble` does for the built-in
 * ones. `caller` begins the error for anything but an app.
 */
export const internalsOf = (app: unknown, caller: string): Internals => needsOf(app, caller);
