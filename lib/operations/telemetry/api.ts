import type * as OpenTelemetry from '@opentelemetry/api';
import { findPeer, type App } from '../../core/kernel';

/** The exports of `@opentelemetry/api`. */
export type Api = typeof OpenTelemetry;

/** Where every copy of version 1 of the API keeps what an SDK has registered. */
const REGISTRATIONS = Symbol.for('opentelemetry.js.api.1');

/** Whether an SDK has registered a tracer provider or a meter provider. Asking loads no library. */
export function hasSdk(): boolean {
  const registered = (globalThis as { [REGISTRATIONS]?: { trace?: unknown; metrics?: unknown } })[
    REGISTRATIONS
  ];
  return !!(registered?.trace ?? registered?.metrics);
}

/** Loads the API as the app sees it or, failing that, as this package does. All copies share the one SDK. */
export function loadApi(app: App): Api | undefined {
  return findPeer<Api>(app, '@opentelemetry/api', () => {
    try {
      return require('@opentelemetry/api') as Api;
    } catch {
      return undefined;
    }
  });
}
