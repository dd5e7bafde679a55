import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import Sqlite from 'better-sqlite3';
import pg from 'pg';
import { MySQLProvider } from 'ravel/providers/mysql';
import { PostgresProvider } from 'ravel/providers/postgres';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { mysqlOptions } from '../../../dist/providers/database/mysql-options';
import { postgresOptions } from '../../../dist/providers/database/postgres-options';
import { readSettings } from '../../../dist/providers/database/settings';
import { captureLogs, createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import {
  databaseServer,
  describeDatabases,
  freshDatabase,
  needsDatabase,
  sql,
} from '../../support/databases';
import { folder } from '../../support/folder';
import { failureOf, gate, until } from '../../support/wait';
import { idOf, internals, numbers, poolOf } from './fixtures';

function appWith(Provider, options, root = folder()) {
  const app = createApp({ root });
  new Provider(app, 'db');
  return app.set('db options', options);
}

/** What a driver is given for a parameter's value, and the warnings about it. Nothing connects. */
function optionsFor(kind, value) {
  const warnings = [];
  const urlOption = kind === 'mysql' ? 'uri' : 'connectionString';
  const settings = readSettings('db options', value, urlOption, (text) => warnings.push(text));
  const config = kind === 'mysql' ? mysqlOptions(settings) : postgresOptions(pg, settings).config;
  return { config, warnings, acquireTimeout: settings.acquireTimeout };
}

describe("a server's URL and options", () => {
  const kept = [
    [
      'postgres',
      'postgres://a%40b:p%2Fq@[::1]:6432/my%20db',
      { user: 'a@b', password: 'p/q', host: '::1', port: 6432, database: 'my db' },
    ],
    [
      'postgres',
      'postgres://h/d?acquireTimeout=9&max=3&application_name=shop',
      { max: 3, application_name: 'shop' },
    ],
    [
      'postgres',
      'postgres://h/d?options=-c%20search_path%3Da&statement_timeout=50',
      { options: '-c search_path=a', statement_timeout: 50 },
    ],
    [
      'postgres',
      'postgres://h/d?connect_timeout=2&deferBegin=false',
      { connectionTimeoutMillis: 2000, deferBegin: false },
    ],
    [
      'postgres',
      'postgres://ann@/d?host=/run/postgresql',
      { user: 'ann', host: '/run/postgresql', database: 'd' },
    ],
    [
      'postgres',
      { url: 'postgres://ann@h', password: 'p', database: 'd', port: 7 },
      { user: 'ann', password: 'p', database: 'd', port: 7 },
    ],
    [
      'mysql',
      'mysql://a:100%@h:7/d?connectionLimit=3&acquireTimeout=9&timezone=%2B02:00',
      { password: '100%', port: 7, connectionLimit: 3, timezone: '+02:00' },
    ],
    ['postgres', 'postgres://h/d?ssl=require', { ssl: true }],
    ['postgres', 'postgres://h/d?ssl=false', { ssl: false }],
    ['postgres', { url: 'postgres://h/d', ssl: 'verify-full' }, { ssl: true }],
    ['postgres', { host: 'h', ssl: 'disable' }, { ssl: false }],
    ['mysql', 'mysql://h/d?ssl=require', { ssl: { rejectUnauthorized: false } }],
    ['mysql', 'mysql://h/d?ssl-mode=VERIFY_CA', { ssl: { rejectUnauthorized: true } }],
    [
      'mysql',
      { url: 'mysql://ann@h?multipleStatements=false', password: 'p', database: 'd' },
      { password: 'p', database: 'd', multipleStatements: false },
    ],
  ];
  for (const [kind, value, expected] of kept) {
    it(`lose nothing of ${JSON.stringify(value)}`, () => {
      const { config, warnings } = optionsFor(kind, value);
      assert.deepEqual(
        [Object.fromEntries(Object.keys(expected).map((key) => [key, config[key]])), warnings],
        [expected, []],
      );
    });
  }

  it('are refused if the driver could not follow them', () => {
    const cases = [
      ['mysql', 'mysql://a,b/d', /several hosts/],
      ['mysql', 'mysql://a:1,b:2/d', /several hosts/],
      ['postgres', 'postgres://h/d?ssl=please', /needs its ssl to be/],
      ['postgres', 'postgres://h/d?target_session_attrs=master', /one of any, read-write/],
    ];
    for (const [kind, url, pattern] of cases) assert.throws(() => optionsFor(kind, url), pattern);
  });

  it('are refused on a version of pg that ignores sslmode', () => {
    const driver = {
      Client: class {
        ssl = false;
      },
    };
    const settings = readSettings('db options', 'postgres://h/d?sslmode=verify-full', 'url', assert.fail);
    assert.throws(() => postgresOptions(driver, settings), /sslmode that this version of pg ignores/);
  });

  it("may list PostgreSQL's hosts in each of libpq's ways", () => {
    const cases = [
      ['postgres://ann:p,w@a:1,[::1]:2,c/d', 'a 1,::1 2,c 5432'],
      ['postgres:///d?host=a,b&port=1,2', 'a 1,b 2'],
      [{ url: 'postgres://a,b/d', port: 7 }, 'a 7,b 7'],
      [{ host: 'a, b', port: '1, 2' }, 'a 1,b 2'],
    ];
    for (const [value, expected] of cases) {
      const { addresses } = postgresOptions(
        pg,
        readSettings('db options', value, 'connectionString', assert.fail),
      );
      assert.equal(addresses.map(({ host, port }) => `${host} ${port}`).join(), expected);
    }
  });

  it('keep a certificate beside sslmode', () => {
    const { config } = optionsFor('postgres', {
      url: 'postgres://h/d?sslmode=verify-full',
      ssl: { ca: 'pem' },
    });
    assert.deepEqual([config.ssl.ca, config.ssl.rejectUnauthorized], ['pem', true]);
  });

  for (const kind of ['postgres', 'mysql']) {
    it(`name each part that has no effect, but not its value (${kind})`, () => {
      const url = `${kind}://ann:hunter2@h/d`;
      const cases = [
        [`${url}?schema=hunter2`, /schema/],
        [{ url, password: 'hunter22' }, /password both/],
        [{ url, poolSise: 3 }, /poolSise/],
        [`${url}?port=1&port=2`, /port twice/],
      ];
      for (const [value, pattern] of cases) {
        const text = optionsFor(kind, value).warnings.join();
        assert.match(text, pattern);
        assert.doesNotMatch(text, /hunter2/);
      }
      for (const bad of [`${url}#x`, `${kind}://a:1,b:x/d`, `${url}?port=x`, `${url}?port=1,2`])
        assert.throws(() => optionsFor(kind, bad), { reason: 'RAVEL_PARAMETER_INVALID' });
    });
  }
});

describe('an app that swaps its database', () => {
  const leftovers = [
    [PostgresProvider, { filename: 'data/app.db' }, /'db options' has filename, .*left over/],
    [MySQLProvider, { filename: 'data/app.db' }, /has filename, .*left over/],
    [MySQLProvider, { connectionString: 'postgres://127.0.0.1/d' }, /has connectionString/],
    [SQLiteProvider, { host: '127.0.0.1', database: 'd' }, /has host, database/],
    [PostgresProvider, 'sqlite:data/app.db', /for SQLiteProvider, but the provider is a PostgresProvider/],
    [MySQLProvider, 'postgres://127.0.0.1/d', /for PostgresProvider/],
    [SQLiteProvider, 'mysql://127.0.0.1/d', /for MySQLProvider/],
  ];
  for (const [Provider, options, pattern] of leftovers) {
    it(`is told that ${JSON.stringify(options)} is not for ${Provider.name}`, () =>
      assert.rejects(appWith(Provider, options).start(), pattern));
  }

  it('is warned of a leftover beside a URL that is right', async () => {
    const app = appWith(SQLiteProvider, { url: 'sqlite::memory:', connectionLimit: 5 });
    const logs = captureLogs(app, 'warn');
    await app.start();
    assert.match(JSON.stringify(logs), /has connectionLimit/);
  });
});

describe("SQLite's file: URLs", () => {
  function shop(name = 'shop.db') {
    const root = folder();
    new Sqlite(path.join(root, name)).exec('create table t (n); insert into t values (1)').close();
    return root;
  }
  const run = (app, text) => app.db.scoped(() => sql(app.db.current(), text));

  it('honour mode=ro, however the file is named', async () => {
    const root = shop('my shop.db');
    const whole = pathToFileURL(path.join(root, 'my shop.db')).href;
    for (const url of ['file:my%20shop.db', 'sqlite:my%20shop.db', 'my shop.db', whole]) {
      const app = appWith(SQLiteProvider, `${url}?mode=ro`, root);
      assert.deepEqual(await run(app, 'select n from t'), [{ n: 1 }]);
      await assert.rejects(run(app, 'delete from t'), { code: 'SQLITE_READONLY' });
    }
    assert.deepEqual(fs.readdirSync(root), ['my shop.db']);
  });

  it('make no file for mode=memory, mode=rw, or a part that is refused', async () => {
    const root = folder();
    for (const url of ['file:a.db?mode=memory', 'file::memory:'])
      await run(appWith(SQLiteProvider, url, root), 'create table t (n)');
    await assert.rejects(appWith(SQLiteProvider, 'file:a.db?mode=rw', root).start(), /could not open/);
    for (const end of ['?immutable=1', '?cache=shared', '?mode=nope', '#x'])
      await assert.rejects(appWith(SQLiteProvider, `file:a.db${end}`, root).start(), {
        reason: 'RAVEL_PARAMETER_INVALID',
      });
    assert.deepEqual(fs.readdirSync(root), []);
  });

  it('still open a file that has the whole URL as its name', async () => {
    const app = appWith(SQLiteProvider, 'file:shop.db?mode=rwc', shop('shop.db?mode=rwc'));
    assert.deepEqual(await run(app, 'select n from t'), [{ n: 1 }]);
  });
});

describe('a reader of a SQLite file', () => {
  it('does not wait for a writer, sees what was committed, and has the functions of the app', async () => {
    const site = await numbers('sqlite');
    await site.db.scoped(() => (site.db.current().function('twice', (n) => n * 2), site.add(1)));
    const [written, release] = [gate(), gate()];
    const writing = site.db.scoped(() =>
      site
        .add(2)
        .then(written.open)
        .then(() => release),
    );
    await written;
    const reading = (text) => site.db.scoped({ readOnly: true }, () => sql(site.db.current(), text));
    assert.deepEqual(await reading('select twice(n) as n from numbers'), [{ n: 2 }]);
    await assert.rejects(reading('delete from numbers'), { code: 'SQLITE_READONLY' });
    release.open();
    await writing;
    assert.equal((await reading('select n from numbers')).length, 2);
  });

  it('keeps its snapshot, and holds no writer up', async () => {
    const site = await numbers('sqlite');
    const count = async () => (await sql(site.db.current(), 'select n from numbers')).length;
    const counts = await site.db.scoped({ readOnly: true }, async () => {
      const before = await count();
      await internals(site.app).outside(() => site.db.scoped(() => site.add(1)));
      return [before, await count()];
    });
    assert.deepEqual([counts, await site.stored()], [[0, 0], [1]]);
  });
});

describe('MySQL with NO_BACKSLASH_ESCAPES', () => {
  needsDatabase('mysql');

  async function appInThatMode() {
    const server = await databaseServer('mysql');
    const { options } = await freshDatabase('mysql');
    await server.query("set global sql_mode = concat(@@sql_mode, ',NO_BACKSLASH_ESCAPES')");
    afterTest(() => server.query('set global sql_mode = default'));
    return appWith(MySQLProvider, options);
  }

  it('keeps text as text', async () => {
    const { db } = await appInThatMode();
    for (const text of ["O'Brien", "\\' or 1 = 1 -- ", 'a\\', 'line\n"two"']) {
      const [rows] = await db.scoped(() => db.current().query('select ? as text', [text]));
      assert.deepEqual(rows, [{ text }]);
    }
  });

  it('refuses a driver that would escape with backslashes', async () => {
    const { db } = await appInThatMode();
    const escape = sinon
      .stub(require('mysql2/promise').PromiseConnection.prototype, 'escape')
      .returns("'\\''");
    afterTest(() => escape.restore());
    assert.match((await failureOf(() => db.scoped(() => {}))).cause.message, /npm install mysql2@\^3\.25/);
  });
});

describeDatabases(
  'a primary that turns read-only',
  (kind) => {
    /** A site, and the switch that makes its server refuse writes. Those connections that are open keep refusing. */
    async function failingOver() {
      const server = await databaseServer(kind);
      // MySQL's read_only doesn't bind an administrator.
      async function asPlainUser(root) {
        const url = new URL(root);
        await server.query("create user if not exists plain@'%' identified by ''");
        await server.query(`grant select, insert on ${url.pathname.slice(1)}.* to plain@'%'`);
        await server.query("create user if not exists plain@localhost identified by ''");
        await server.query(`grant select, insert on ${url.pathname.slice(1)}.* to plain@localhost`);
        return { url: Object.assign(url, { username: 'plain' }).href };
      }
      const through = kind === 'mysql' && asPlainUser;
      const site = await numbers(kind, {
        through,
        options: poolOf(kind, 2),
        params: { 'health path': '/health' },
      });
      async function setReadOnly(isOn) {
        if (kind === 'mysql') return server.query(`set global read_only = ${isOn}`);
        await server.query(`alter system set default_transaction_read_only = ${isOn}`);
        await server.query('select pg_reload_conf()');
        await until(
          async () =>
            ((await server.query('show transaction_read_only'))[0].transaction_read_only === 'on') === isOn,
        );
      }
      afterTest(() => setReadOnly(false));
      const ids = () => {
        const both = gate();
        let held = 0;
        const hold = async () => (++held === 2 && both.open(), await both, idOf(kind, site.db.current()));
        return Promise.all([site.db.scoped(hold), site.db.scoped(hold)]);
      };
      return { site, setReadOnly, ids };
    }

    it('loses all its connections at the first refused write, and the app is unready until writes work', async () => {
      const { site, setReadOnly, ids } = await failingOver();
      const before = await ids();
      await setReadOnly(true);
      const { status, text } = await site.post('/x?n=1');
      assert.deepEqual([status, text], [503, 'Service Unavailable']);
      assert.deepEqual(
        (await ids()).filter((id) => before.includes(id)),
        [],
      );
      assert.equal((await site.get('/health/ready')).status, 503);
      await setReadOnly(false);
      await until(async () => (await site.get('/health/ready')).status === 200);
      assert.equal((await site.post('/x?n=2')).status, 204);
    });

    it('is not confused with a write in a readOnly transaction', async () => {
      const { site, ids } = await failingOver();
      const before = await ids();
      const error = await failureOf(() => site.db.scoped({ readOnly: true }, () => site.add(1)));
      assert.equal(error.status, undefined);
      assert.deepEqual((await ids()).sort(), before.sort());
      assert.equal((await site.get('/health/ready')).status, 200);
    });
  },
  ['postgres', 'mysql'],
);

describeDatabases('a database that has no room', (kind) => {
  it("is a 503 that keeps the driver's error, and writes work again once there is room", async () => {
    const site = await numbers(kind, { options: poolOf(kind, 1) });
    const run = (text) => sql(site.db.current(), text);
    const fillUp = {
      sqlite: () =>
        run('pragma max_page_count = 5').then(() => run('create table big as select zeroblob(99999)')),
      postgres: () => run('do $$ begin raise disk_full; end $$'),
      mysql: () => run("signal sqlstate 'HY000' set mysql_errno = 1114"),
    }[kind];
    site.handle = () => site.add(1).then(() => site.db.scoped({ propagation: 'savepoint' }, fillUp));
    const { status, text } = await site.post('/x');
    assert.deepEqual([status, text, await site.stored()], [503, 'Service Unavailable', []]);
    const code = { sqlite: 'SQLITE_FULL', postgres: '53100', mysql: 'ER_RECORD_FILE_FULL' }[kind];
    await assert.rejects(site.db.scoped(fillUp), { code });
    await site.assertRecovered();
  });

  if (kind !== 'sqlite') return;

  it('is a 503 when only the commit finds that out', async () => {
    // The process may write no file of over 200 blocks, and SQLite holds the row in memory until the commit.
    const script = `
      const app = new (require('ravel'))();
      new (require('ravel/providers/sqlite').SQLiteProvider)(app, 'db');
      app.db
        .scoped(() => void app.db.current().exec('create table big as select zeroblob(1000000)'))
        .catch((error) => console.log(error.status, error.expose, error.message));`;
    const env = { ...process.env, RAVEL_DB_OPTIONS: path.join(folder(), 'a.db') };
    const limited = ['-c', 'ulimit -f 200 && exec "$@"', 'sh', process.execPath, '-e', script];
    const { stdout } = await promisify(execFile)('sh', limited, { env });
    assert.match(stdout, /^503 false The commit on 'db' failed/);
  });
});
