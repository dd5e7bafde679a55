// socket.io-client is an optional peer. The directive below is kept in the published types, so that a project
// without it compiles.
// eslint-disable-next-line @typescript-eslint/ban-ts-comment
/** @ts-ignore */
import type { ManagerOptions, Socket, SocketOptions } from 'socket.io-client';
import { UsageError } from '../../../decorators/usage-error';
import type { Ravel } from '../../app/ravel';
import { findPeer } from '../../core/kernel';
import type { CookieJar } from './cookie-jar';

/** A stock Socket.IO client that also keeps the events it receives, so that a test can't miss one. */
export type TestClient = Socket & {
  /**
   * The payload of the oldest event of that name that no call has taken yet. It waits for one to arrive, and
   * rejects after `timeout` milliseconds (5,000).
   */
  next<Payload = unknown>(event: string, timeout?: number): Promise<Payload>;
};

/** Connects to the channel at a path. The options are those of Socket.IO's client. */
export type TestConnect = (
  path: string,
  options?: Partial<ManagerOptions & SocketOptions>,
) => Promise<TestClient>;

/** Past this many untaken events of one name, the oldest is dropped. */
const MAX_KEPT_EVENTS = 10_000;

function loadClient(app: Ravel): typeof import('socket.io-client') {
  const client = findPeer<typeof import('socket.io-client')>(app, 'socket.io-client');
  if (client) return client;
  throw new UsageError(
    'RAVEL_PACKAGE_MISSING',
    't.connect() needs the package socket.io-client, which is not installed. Run: npm install --save-dev socket.io-client',
  );
}

function withNext(socket: Socket): TestClient {
  const kept = new Map<string, unknown[]>();
  const waiting: { event: string; take(payload: unknown): void }[] = [];
  socket.onAny((event: string, payload: unknown) => {
    const at = waiting.findIndex((each) => each.event === event);
    if (at >= 0) return waiting.splice(at, 1)[0]?.take(payload);
    const payloads = kept.get(event) ?? [];
    if (payloads.push(payload) > MAX_KEPT_EVENTS) payloads.shift();
    kept.set(event, payloads);
  });

  function next<Payload>(event: string, timeout = 5000): Promise<Payload> {
    const payloads = kept.get(event);
    if (payloads?.length) return Promise.resolve(payloads.shift() as Payload);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        waiting.splice(waiting.indexOf(waiter), 1);
        reject(new Error(`No '${event}' event arrived within ${timeout} ms.`));
      }, timeout);
      const take = (payload: Payload): void => {
        clearTimeout(timer);
        resolve(payload);
      };
      const waiter = { event, take };
      waiting.push(waiter);
    });
  }
  return Object.assign(socket, { next });
}

/** @internal */
export function connectWith(app: Ravel, jar: CookieJar, origin: string): TestConnect {
  return async (channel, options = {}) => {
    const paths = app.describe().channels?.map((each) => each.path) ?? [];
    if (typeof channel !== 'string' || !paths.includes(channel.split('?', 1)[0] ?? '')) {
      const known =
        paths.length > 0 ? `Its channels are ${paths.join(', ')}` : 'Register one with app.routes()';
      throw new UsageError(
        'RAVEL_CHANNEL_UNKNOWN',
        `t.connect() names '${String(channel)}', which is no channel of the app. ${known}.`,
      );
    }
    const server = app.get<{ path?: string; transports?: string[] } | null>('socket options') ?? {};
    const { path = '/socket.io', transports = ['websocket'] } = server;
    const headers = new Headers(options.extraHeaders);
    const cookie = jar.headerFor(`${path}/`, headers.get('cookie'));
    if (cookie) headers.set('cookie', cookie);

    const socket = loadClient(app).io(origin + channel, {
      path,
      transports: transports.includes('websocket') ? ['websocket'] : transports,
      forceNew: true,
      reconnection: false,
      ...options,
      autoConnect: true,
      extraHeaders: Object.fromEntries(headers),
    });
    const client = withNext(socket);
    // A client that was told to reconnect would keep the test's process alive.
    app.once('end', () => void socket.close());
    await new Promise<void>((resolve, reject) =>
      socket.once('connect', resolve).once('connect_error', reject),
    ).catch((error: unknown) => {
      socket.close();
      throw error;
    });
    return client;
  };
}
