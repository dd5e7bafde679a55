import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import Sqlite from 'better-sqlite3';
import { transaction } from 'ravel';
import { MySQLProvider } from 'ravel/providers/mysql';
import { PostgresProvider } from 'ravel/providers/postgres';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { createApp, requirePlugin, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { describeDatabases, freshDatabase, needsDatabase, sql } from '../../support/databases';
import { isMariaDB } from '../../support/databases-servers';
import { folder } from '../../support/folder';
import { runNode } from '../../support/run';
import { failureOf, gate } from '../../support/wait';
import { fail, internals, numbers, reasonOf } from './fixtures';

const ignore = () => {};

function appWith(Provider, options, root = folder()) {
  const app = createApp({ root });
  const provider = new Provider(app);
  return { app: app.set(`${provider.name} options`, options), db: app.db, provider };
}

describe("a built-in provider's options", () => {
  it('are checked at listen(), and never quoted', async () => {
    const cases = [
      [SQLiteProvider, 7],
      [SQLiteProvider, { url: 7 }],
      [SQLiteProvider, { filename: 7 }],
      [SQLiteProvider, { acquireTimeout: 0 }],
      [SQLiteProvider, { pragmas: { cache_size: '1; drop table hunter2' } }],
      [SQLiteProvider, 'postgres://ann:hunter2@127.0.0.1/shop'],
      [PostgresProvider, 'ann:hunter2'],
      [PostgresProvider, 'postgres://ann:hunter2@127.0.0.1/shop?acquireTimeout=soon'],
      [MySQLProvider, 'mysql://ann:hunter2@127.0.0.1:port/shop'],
    ];
    for (const [Provider, options] of cases) {
      const { app, provider } = appWith(Provider, options);
      const error = await failureOf(() => app.start());
      assert.equal(error.reason, 'RAVEL_PARAMETER_INVALID');
      assert.ok(error.message.startsWith(`'${provider.dialect} options'`));
      assert.doesNotMatch(JSON.stringify([error, error.message]), /hunter2/);
    }
  });

  it('may be set between init() and listen(), and nothing opens before', async () => {
    const root = folder();
    const { app } = appWith(SQLiteProvider, 'early.db', root);
    await app.init();
    await app.set('sqlite options', 'late.db').listen();
    await app.close();
    await (await appWith(SQLiteProvider, 'never.db', root).app.init()).close();
    assert.deepEqual(fs.readdirSync(root), ['late.db']);
  });
});

describeDatabases('a subclass of a built-in provider', (kind) => {
  const Provider = { postgres: PostgresProvider, mysql: MySQLProvider, sqlite: SQLiteProvider }[kind];

  it('inherits no member but the documented ones', () => {
    const { provider } = appWith(Provider, {});
    const members = new Set();
    for (let each = provider; each !== Object.prototype; each = Object.getPrototypeOf(each))
      for (const name of Object.getOwnPropertyNames(each)) members.add(name);
    const documented =
      `constructor name log $log dialect supports prelisten getTransactionConnection exitTransaction
      enterSavepoint exitSavepoint ping end isRetryable isInMemory`.split(/\s+/);
    assert.deepEqual(
      [...members].filter((name) => !documented.includes(name)),
      [],
    );
  });

  it('may name its own members as it likes', async () => {
    class Mine extends Provider {
      settings = 'mine';
      beginSession = fail;
      endSession = fail;
      runAlone = fail;
      createPool = fail;
    }
    const { app, db, provider } = appWith(Mine, (await freshDatabase(kind)).options);
    const read = (connection) => sql(connection, 'select 1 as n');
    assert.deepEqual(await db.scoped(() => read(db.current())), [{ n: 1 }]);
    assert.deepEqual(await internals(app).singleRead(provider.name, read), [{ n: 1 }]);
  });
});

describe('a driver', () => {
  it("is looked for in the app's folder first", async () => {
    const root = folder({ 'node_modules/pg/index.js': "throw new Error('the copy of the app');" });
    await assert.rejects(appWith(PostgresProvider, {}, root).app.start(), /the copy of the app/);
  });

  it('that is missing gives the line to install it', async () => {
    const script = `
      const Module = require('node:module');
      const resolve = Module._resolveFilename;
      Module._resolveFilename = (name, ...rest) =>
        name === 'mysql2/promise' ? resolve(name, { paths: [] }) : resolve(name, ...rest);
      const app = new (require('ravel'))();
      new (require('ravel/providers/mysql').MySQLProvider)(app);
      app.db.scoped(() => {}).catch((error) => console.log(error.reason, error.message));`;
    const { stdout } = await runNode(['-e', script]);
    assert.match(stdout, /^RAVEL_PACKAGE_MISSING .*npm install mysql2\n$/);
  });
});

describeDatabases(
  'a provider for a server',
  (kind) => {
    const Provider = kind === 'mysql' ? MySQLProvider : PostgresProvider;

    it("takes the driver's options, with its URL or without", async () => {
      const { options: url } = await freshDatabase(kind);
      const { port, username: user, pathname } = new URL(url);
      const whole = { host: '127.0.0.1', port: Number(port), user, database: pathname.slice(1) };
      for (const options of [
        whole,
        { [kind === 'mysql' ? 'uri' : 'connectionString']: url, acquireTimeout: 9000 },
      ]) {
        const { db } = appWith(Provider, options);
        assert.deepEqual(await db.scoped(() => sql(db.current(), 'select 1 as n')), [{ n: 1 }]);
      }
    });

    it('takes acquireTimeout and the size of the pool from a URL', async () => {
      const { options: url } = await freshDatabase(kind);
      const size = kind === 'mysql' ? 'connectionLimit' : 'max';
      const { db } = appWith(Provider, `${url}?acquireTimeout=700&${size}=1`);
      const error = await db.scoped(() => failureOf(() => db.scoped({ propagation: 'new' }, ignore)));
      assert.match(error.cause.message, /within 700 ms/);
    });

    it('pays no heed to release(), so that a connection goes back once', async () => {
      const site = await numbers(kind);
      await site.db.scoped(() => (site.db.current().release(), site.add(1).then(fail))).catch(ignore);
      await site.assertRecovered();
      assert.deepEqual(await site.stored(), [9999]);
    });

    it('lets the process end by itself after close()', async () => {
      const script = `
        const app = new (require('ravel'))();
        new (require('ravel/providers/${kind}').${Provider.name})(app, 'db');
        app.db.scoped(() => console.log('ran')).then(() => app.close());`;
      const env = { RAVEL_DB_OPTIONS: (await freshDatabase(kind)).options };
      const { code, stdout, stderr } = await runNode(['-e', script], { env });
      assert.deepEqual([code, stdout, stderr], [0, 'ran\n', '']);
    });
  },
  ['postgres', 'mysql'],
);

describe('MySQL', () => {
  needsDatabase('mysql');

  it('guards prepared statements, and keeps the ending of a transaction to itself', async () => {
    const { db, stored } = await numbers('mysql');
    const statement = await db.scoped(async () => {
      assert.throws(() => db.current().commit(), { reason: 'RAVEL_CONNECTION_MANAGED' });
      const prepared = await db.current().prepare('insert into numbers values (?)');
      await prepared.execute([1]);
      return prepared;
    });
    assert.equal(await reasonOf(() => statement.execute([2])), 'RAVEL_TRANSACTION_ENDED');
    assert.deepEqual(await stored(), [1]);
  });

  it('keeps what came before DDL, and can still roll back what follows, on a connection that was reset', async () => {
    const through = (url) => ({ url: `${url}?resetOnRelease=true` });
    const { db, add, stored } = await numbers('mysql', { through, options: { connectionLimit: 1 } });
    await db.scoped(ignore);
    const work = async () => {
      await add(1);
      await db.scoped({ propagation: 'savepoint' }, () => sql(db.current(), 'create table more (n integer)'));
      await add(2).then(() => fail());
    };
    await assert.rejects(db.scoped(work), /on purpose/);
    assert.deepEqual(await stored(), [1]);
  });

  it('commits after a caught lock timeout, which undoes one statement alone', async () => {
    const { db, add, stored } = await numbers('mysql');
    await db.scoped(async () => {
      await add(1);
      await db.scoped({ propagation: 'new' }, async () => {
        await add(2);
        // MariaDB takes this as no wait, and MySQL as its shortest.
        await sql(db.current(), 'set innodb_lock_wait_timeout = 0');
        await assert.rejects(sql(db.current(), 'select n from numbers where n = 1 for update'), {
          errno: 1205,
        });
      });
    });
    assert.deepEqual(await stored(), [1, 2]);
  });

  it('works through the published ravel-mysql-provider', async () => {
    const database = await freshDatabase('mysql');
    await database.query('create table numbers (n integer)');
    const { port, pathname } = new URL(database.options);
    const user = isMariaDB ? 'root' : 'classic';
    if (!isMariaDB) {
      await database.query(`create user ${user} identified with mysql_native_password`);
      await database.query(`grant all on ${pathname.slice(1)}.* to ${user}`);
    }
    const Plugin = requirePlugin('ravel-mysql-provider');
    const handler = async ({ transaction: { mysql }, query: { n } }) => {
      await new Promise((resolve, reject) =>
        mysql.query('insert into numbers values (:n)', { n }, (error) => (error ? reject(error) : resolve())),
      );
      if (n === '2') fail();
    };
    const site = await serveOne('POST', handler, {
      decorators: [transaction('mysql')],
      setup: (app) => new Plugin(app),
      params: {
        'mysql options': { host: '127.0.0.1', port: Number(port), user, database: pathname.slice(1) },
      },
    });
    assert.deepEqual([(await site.post('/x?n=1')).status, (await site.post('/x?n=2')).status], [204, 500]);
    assert.deepEqual(await database.query('select n from numbers'), [{ n: 1 }]);
  });
});

describe('SQLite', () => {
  it('is in memory by default, or in a file named in any of the usual ways', async () => {
    const root = folder();
    const file = path.join(root, 'a.db');
    for (const options of [undefined, {}, ':memory:', 'sqlite::memory:'])
      assert.equal(appWith(SQLiteProvider, options).provider.isInMemory, true);
    for (const options of [
      'a.db',
      { filename: 'a.db' },
      'sqlite:a.db',
      `sqlite://${file}`,
      pathToFileURL(file).href,
    ]) {
      const { db, provider } = appWith(SQLiteProvider, options, root);
      assert.deepEqual([provider.isInMemory, await db.scoped(() => db.current().name)], [false, file]);
    }
  });

  it('makes the folder of a relative path', async () => {
    const root = folder();
    await appWith(SQLiteProvider, 'data/shop/a.db', root).app.start();
    assert.ok(fs.existsSync(path.join(root, 'data/shop/a.db')));
  });

  it('fails listen() for a file that it cannot open', async () => {
    const root = folder({ 'notes.txt': 'These lines are no database. '.repeat(10) });
    for (const name of [path.join(root, 'missing/a.db'), 'notes.txt'])
      await assert.rejects(
        appWith(SQLiteProvider, name, root).app.start(),
        new RegExp(`could not open .*${name}`),
      );
  });

  it('waits for whoever is setting a new file up, but not for ever', async () => {
    const filename = path.join(folder(), 'a.db');
    const rival = new Sqlite(filename).exec('begin immediate');
    afterTest(() => rival.close());
    await assert.rejects(appWith(SQLiteProvider, { filename, timeout: 20 }).app.start(), /is locked/);

    const { pragma } = Sqlite.prototype;
    const asked = sinon.stub(Sqlite.prototype, 'pragma').callsFake(function (...args) {
      if (asked.threw() && rival.inTransaction) rival.exec('commit');
      return pragma.apply(this, args);
    });
    afterTest(() => asked.restore());
    const { db } = await appWith(SQLiteProvider, filename).app.start();
    assert.ok(asked.threw());
    assert.equal(await db.scoped(() => db.current().pragma('journal_mode', { simple: true })), 'wal');
  });

  it('enforces foreign keys and syncs each commit, unless told otherwise', async () => {
    const read = ({ db }) =>
      db.scoped(() =>
        ['foreign_keys', 'journal_mode', 'synchronous'].map((name) =>
          db.current().pragma(name, { simple: true }),
        ),
      );
    assert.deepEqual(await read(appWith(SQLiteProvider, 'a.db')), [1, 'wal', 2]);
    const pragmas = { foreign_keys: false, journal_mode: 'delete', synchronous: 'normal' };
    assert.deepEqual(await read(appWith(SQLiteProvider, { filename: 'a.db', pragmas })), [0, 'delete', 1]);
  });

  it('guards statements and iterators, and ends a transaction with one unfinished', async () => {
    const { db, stored } = await numbers('sqlite');
    const [insert, rows] = await db.scoped(() => {
      assert.throws(() => db.current().close(), { reason: 'RAVEL_CONNECTION_MANAGED' });
      const statement = db.current().prepare('insert into numbers values (?)').safeIntegers();
      db.current().transaction(() => [1, 2].forEach((n) => statement.run(n)))();
      const iterator = db.current().prepare('select n from numbers').pluck().iterate();
      assert.equal(iterator.next().value, 1);
      return [statement, iterator];
    });
    assert.throws(() => insert.run(3), { reason: 'RAVEL_TRANSACTION_ENDED' });
    assert.throws(() => rows.next(), { reason: 'RAVEL_TRANSACTION_ENDED' });
    assert.deepEqual(await stored(), [1, 2]);
  });

  it("waits for another app's lock without blocking it, up to acquireTimeout", async () => {
    const { db, add, database, stored } = await numbers('sqlite');
    const patient = appWith(SQLiteProvider, database.options).db;
    const hasty = appWith(SQLiteProvider, { ...database.options, acquireTimeout: 50 }).db;
    const [locked, released] = [gate(), gate()];
    const first = db.scoped(() => add(1).then(() => (locked.open(), released)));
    await locked;
    const second = patient.scoped(() =>
      sql(patient.current(), 'insert into numbers select max(n) + 1 from numbers'),
    );
    await assert.rejects(hasty.scoped(ignore), { status: 503 });
    released.open();
    await Promise.all([first, second]);
    assert.deepEqual(await stored(), [1, 2]);
  });

  it('refuses at once when 10,000 are waiting', async () => {
    const { db, provider } = appWith(SQLiteProvider, { acquireTimeout: 60_000 });
    const held = await provider.getTransactionConnection();
    const waiting = Array.from({ length: 10_000 }, () =>
      provider.getTransactionConnection().then((connection) => provider.exitTransaction(connection, false)),
    );
    await assert.rejects(db.scoped(ignore), { status: 503 });
    await provider.exitTransaction(held, false);
    await Promise.all(waiting);
  });
});
