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
  const { roots, parameters, logs, emitter, container, features, status, invocations, diagnostics } = kernel;

  const store = features.add(new Store({ parameters, logs, status }));
  const http = features.add(
    new Http({ roots, parameters, logs, container, features, diagnostics, status, store }),
  );
  // It comes early, so that a request's span is around the layers of the features below.
  features.add(new Telemetry({ roots, logs, features, diagnostics, http }));
  const transactions = features.add(
    new Transactions({ app, parameters, logs, status, invocations, diagnostics }),
  );
  const deadlines = features.add(new Deadlines({ parameters, http, transactions }));
  const eventBus = features.add(
    new EventBus({ logs, status, invocations, diagnostics, store, transactions }),
  );
  const responseCache = features.add(
    new ResponseCache({ parameters, logs, diagnostics, invocations, store, transactions, http }),
  );
  const sessions = features.add(new Sessions({ parameters, logs, invocations, store, transactions, http }));
  const rateLimits = features.add(new RateLimits({ store }));
  const auth = features.add(
    new Auth({
      parameters,
      logs,
      container,
      invocations,
      diagnostics,
      store,
      transactions,
      http,
      sessions,
      deadlines,
    }),
  );
  const openApi = features.add(new OpenApi({ roots, parameters, logs, features, http }));
  const shutdown = features.add(new Shutdown({ parameters, logs, emitter, container, features, status }));
  const requestContext = features.add(new RequestContext({ parameters, invocations, http }));
  features.add(new Uploads({ parameters, logs }));
  features.add(customSteps({ logs }));
  features.add(VALIDATION);
  features.add(new Streams({ logs, invocations, transactions, http, auth }));
  features.add(new Intervals({ logs, container, status, store }));
  features.add(new Health({ parameters, logs, features, status, http }));
  features.add(new RequestLog({ parameters, logs }));
  // It comes after every feature that reads a request's body, since it hashes what they have read.
  features.add(new Idempotency({ parameters, logs, invocations, transactions, auth }));
  features.add({ parameters: ENTRY_POINT_PARAMETERS });

  return {
    ...kernel,
    ...{ store, http, transactions, eventBus, responseCache, sessions, rateLimits, auth, openApi },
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
