// Sends a setting's value ahead of each statement, in the same packet. It is sent every time, because a rollback
// to a savepoint, or a statement of another caller on the same connection, may have changed it. It is always local
// to the transaction, so it never reaches the next client of a pooler.
import { AsyncResource } from 'node:async_hooks';
import type pg from 'pg';

/** A setting, with its value for one statement. */
export interface SettingValue {
  readonly name: string;
  readonly value: string;
}

interface Submittable {
  readonly text?: string;
  submit(connection: pg.Connection): Error | null | undefined;
  handleCommandComplete(...args: unknown[]): void;
  handleError(error: Error, connection: pg.Connection): void;
}

/** As the server last reported it: `I` outside a transaction, `T` inside one, and `E` inside one that has failed. */
const transactionStatus = new WeakMap<pg.Connection, string>();

/** Other statements, such as CREATE INDEX CONCURRENTLY, may refuse to share an implicit transaction. */
const READS_OR_WRITES = /^[\s(]*(?:select|with|insert|update|delete|merge)\b/i;

const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;

/** Unlike a SELECT, it takes no snapshot, so a SET TRANSACTION or a LOCK may still follow it. */
export const setInTransaction = ({ name, value }: SettingValue): string =>
  `SET LOCAL ${name} = ${literal(value)}`;

/** It lasts until the next Sync, and returns no row. */
export const setWithoutTransaction = ({ name, value }: SettingValue): string =>
  `SELECT WHERE set_config(${literal(name)}, ${literal(value)}, true) IS NULL`;

/** Call it while the connection is idle, before `withSetting` is used on it. */
export function watchTransactionStatus(connection: pg.Connection): void {
  if (transactionStatus.has(connection)) return;
  transactionStatus.set(connection, 'I');
  // pg's own listener sends the next statement, so this one has to come first.
  connection.prependListener('readyForQuery', ({ status }: { status: string }) =>
    transactionStatus.set(connection, status),
  );
}

/** A failed transaction gets none. It would refuse the setting, and then skip the app's ROLLBACK TO SAVEPOINT. */
function statementFor(setting: SettingValue, connection: pg.Connection, text = ''): string | undefined {
  const status = transactionStatus.get(connection);
  if (status === 'T') return setInTransaction(setting);
  return status === 'I' && READS_OR_WRITES.test(text) ? setWithoutTransaction(setting) : undefined;
}

/** A statement, a cursor or a stream as pg should get it: it sends the setting first, and hides the answer to that. */
export function withSetting(given: object, setting: SettingValue): object {
  const query = given as Submittable;
  // pg calls the handlers in the async context of whoever opened the socket, whose value may be another.
  const caller = new AsyncResource('PostgresStatement');
  let isPending = false;
  let afterSetting: (() => unknown) | undefined;

  const overrides: Submittable = {
    submit(connection) {
      const text = statementFor(setting, connection, query.text);
      if (text === undefined) return query.submit(connection);
      isPending = true;
      connection.stream.cork();
      try {
        connection.parse({ name: '', text, types: [] }, true);
        connection.bind({}, true);
        connection.execute({}, true);
        // pg-copy-streams reads the socket by itself, and would take the setting's answer for an error.
        if (/^\s*copy\b/i.test(query.text ?? '')) {
          afterSetting = () => send(connection);
          connection.flush();
        } else send(connection);
      } finally {
        connection.stream.uncork();
      }
      return undefined;
    },
    handleCommandComplete(...args) {
      if (!isPending) return query.handleCommandComplete(...args);
      isPending = false;
      afterSetting?.();
    },
    handleError(error, connection) {
      query.handleError(error, connection);
      // The setting was cancelled, so the server now skips all up to a Sync, which a simple query never sends.
      if (isPending && 'severity' in error) connection.stream.destroy();
    },
  };

  function send(connection: pg.Connection): void {
    const error = query.submit(connection);
    if (!error) return;
    // The statement was not sent, but pg has to wait for the setting's answer.
    connection.sync();
    query.handleError(error, connection);
  }

  return new Proxy(query, {
    get(_, key): unknown {
      // pg would take the setting's ParseComplete as proof that the named statement is prepared.
      if (key === 'name' && isPending) return undefined;
      const member: unknown = Reflect.get(Object.hasOwn(overrides, key) ? overrides : query, key);
      if (typeof member !== 'function' || !/^(?:submit$|handle)/.test(String(key))) return member;
      return (...args: unknown[]): unknown =>
        caller.runInAsyncScope(member as (...all: unknown[]) => unknown, query, ...args);
    },
  });
}
