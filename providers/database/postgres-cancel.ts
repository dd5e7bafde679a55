import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type pg from 'pg';
import { SIDE_CONNECTION_TIMEOUT } from './server-pool';

/**
 * How long, in milliseconds, the statement's own connection is kept while the request is under way.
 * PgBouncer forwards a cancel request only for a client that is still connected.
 */
const MAX_HOLD_TIME = 250;

/** The parts of pg's protocol connection and client that its types leave out. */
interface CancelConnection extends EventEmitter {
  readonly stream: Duplex;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}
type Backend = pg.Client & { processID: number; secretKey: number; sslNegotiation?: string };

/**
 * Sends PostgreSQL's CancelRequest, which needs no login and no free connection slot. Closing the socket
 * is not enough, since the server doesn't look at it until the statement has finished.
 *
 * pg has no documented way to send one. With a client that lacks what is used here, such as pg-native's,
 * nothing is sent, and the statement runs on until the server notices that its connection has closed.
 */
export function cancelStatement(
  driver: typeof pg,
  client: pg.PoolClient,
  config: pg.PoolConfig,
): Promise<void> {
  return new Promise((resolve) => {
    const { host, port, ssl, sslNegotiation, processID, secretKey } = client as unknown as Backend;
    const isPossible = typeof processID === 'number' && 'cancel' in driver.Connection.prototype;
    if (!isPossible) return resolve();
    const stream = typeof config.stream === 'function' ? config.stream : undefined;
    const options = { ssl, sslNegotiation, stream } as pg.ConnectionConfig;
    const connection = new driver.Connection(options) as unknown as CancelConnection;
    const timers = [setTimeout(resolve, MAX_HOLD_TIME), setTimeout(finish, SIDE_CONNECTION_TIMEOUT).unref()];
    function finish(): void {
      timers.forEach(clearTimeout);
      connection.stream.destroy();
      resolve();
    }
    const send = (): void => connection.cancel(processID, secretKey);
    // The server closes the connection once it has acted on the request.
    connection.on('error', finish).on('end', finish).on('sslconnect', send);
    connection.on('connect', () => {
      if (!ssl) send();
      else if (sslNegotiation !== 'direct') connection.requestSsl();
    });
    if (host.startsWith('/')) connection.connect(`${host}/.s.PGSQL.${port}`);
    else connection.connect(port, host);
  });
}
