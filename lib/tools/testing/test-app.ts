/// <reference lib="esnext.disposable" preserve="true" />
import { randomBytes } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import type { User } from '../../../decorators/authenticated';
import type { Dependency } from '../../../decorators/inject';
import { UsageError } from '../../../decorators/usage-error';
import { internalsOf } from '../../app/built-ins';
import type { Ravel } from '../../app/ravel';
import { connectWith, type TestConnect } from './connect';
import { CookieJar } from './cookie-jar';
import { fetchWith, type TestFetch } from './fetch';

/** How `testApp` changes an app for a test: which dependencies it replaces, and whether writes are kept. */
export interface TestAppOptions {
  /** Pairs of a dependency and what stands in for it: `[[Mailer, fakeMailer]]`. */
  overrides?: Iterable<readonly [dependency: Dependency, value: unknown]> | undefined;
  /** Undoes every database write at `close()`. Until then, requests see each other's. */
  rollback?: boolean | undefined;
}

/** A running app, and one browser's view of it. */
export interface TestApp extends AsyncDisposable {
  /** The origin, such as `http://127.0.0.1:50123`. */
  readonly url: string;
  /** `fetch`, with paths relative to the app, its cookies kept, and a `json` option. */
  readonly fetch: TestFetch;
  /** Makes later requests come from this user, through a real session. */
  readonly signIn: (user: User) => Promise<void>;
  /** Connects a Socket.IO client to a channel, as the signed-in user. It rejects with a refusal's `connect_error`. */
  readonly connect: TestConnect;
  /** The instance of a Module, or what overrides it. */
  readonly resolve: <T = unknown>(dependency: Dependency<T>) => T;
  /** Closes the app. Safe to call twice. */
  readonly close: () => Promise<void>;
}

const SETTINGS = { 'log level': 'none', host: '127.0.0.1', port: 0, 'handle signals': false };

// Node 20 defines the symbol outside the realm that Jest runs tests in, under this registered name.
const ASYNC_DISPOSE: typeof Symbol.asyncDispose = ((Symbol as { asyncDispose?: symbol }).asyncDispose ??=
  Symbol.for('nodejs.asyncDispose')) as typeof Symbol.asyncDispose;

function readOptions(options: TestAppOptions): {
  pairs: (readonly [Dependency, unknown])[];
  rollback: boolean;
} {
  const { overrides = [], rollback = false, ...unknown } = options ?? {};
  const pairs = Symbol.iterator in Object(overrides) ? [...overrides] : undefined;
  const isUsable =
    typeof options === 'object' && typeof rollback === 'boolean' && Object.keys(unknown).length === 0;
  if (!isUsable || !pairs?.every((pair) => Array.isArray(pair) && pair.length === 2)) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      'The options of testApp() look like { overrides: [[Mailer, fakeMailer]], rollback: true }.',
    );
  }
  return { pairs, rollback };
}

/**
 * Starts an app quietly on a free loopback port. An app runs once, so make a new one for each call.
 *
 * @example
 * ```ts
 * import assert from 'node:assert/strict';
 * import { Ravel } from 'ravel';
 * import { testApp } from 'ravel/testing';
 *
 * async function test() {
 *   await using t = await testApp(new Ravel().resources('./resources'), { rollback: true });
 *   await t.signIn({ id: 7 });
 *   const response = await t.fetch('/orders', { json: { sku: 'A1' } });
 *   assert.equal(response.status, 201);
 * }
 * ```
 */
export async function testApp(app: Ravel, options: TestAppOptions = {}): Promise<TestApp> {
  const { status, features, transactions, auth, http } = internalsOf(app, 'testApp()');
  const { pairs, rollback } = readOptions(options);
  if (app.listening || status.isClosing) {
    throw new UsageError(
      'RAVEL_TOO_LATE',
      'testApp() was given an app that has already been started. Make a new one for each call, with a function such as createApp().',
    );
  }
  status.purpose = 'test';
  const settle = (): void => Object.entries(SETTINGS).forEach(([name, value]) => app.set(name, value));
  settle();
  for (const [dependency, value] of pairs) app.override(dependency, value);
  // Features stop in reverse, so this comes after the closing hooks and before the pools end.
  if (rollback) features.add({ stop: await transactions.sandbox() });
  await app.init();
  // The settings are applied again, since the app's own hooks may have changed them.
  settle();
  if (!app.get<string[] | null>('keygrip keys')?.length)
    app.set('keygrip keys', [randomBytes(32).toString('hex')]);
  await app.listen();

  const url = `http://127.0.0.1:${(app.server.address() as AddressInfo).port}`;
  const jar = new CookieJar();
  const close = (): Promise<void> => app.close();
  return {
    url,
    fetch: fetchWith(jar, url, http.publicPath('/').slice(0, -1)),
    connect: connectWith(app, jar, url),
    async signIn(user) {
      if (!user) throw new UsageError('RAVEL_BAD_ARGUMENT', 't.signIn() takes a user, such as { id: 7 }.');
      jar.keep(await auth.sessionCookiesFor(user), '/');
    },
    resolve: (dependency) => app.resolve(dependency),
    close,
    [ASYNC_DISPOSE]: close,
  };
}
