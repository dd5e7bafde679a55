import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { freePort, until } from './wait';

const run = promisify(execFile);
const isRoot = process.getuid?.() === 0;

/** Distributions keep servers off the PATH of ordinary users. */
function binary(...names) {
  const versions = fs.existsSync('/usr/lib/postgresql') ? fs.readdirSync('/usr/lib/postgresql') : [];
  const postgres = versions.sort((a, b) => b - a).map((version) => `/usr/lib/postgresql/${version}/bin`);
  const folders = [
    ...(process.env.PATH ?? '').split(path.delimiter),
    ...postgres,
    '/usr/sbin',
    '/usr/libexec',
  ];
  return names.flatMap((name) => folders.map((each) => path.join(each, name))).find(fs.existsSync);
}

/** PostgreSQL refuses to run as root. */
function unprivileged() {
  if (!isRoot) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

const mysqlFlags = (folder) => [
  '--no-defaults',
  `--datadir=${folder}/data`,
  `--tmpdir=${folder}`,
  '--innodb-buffer-pool-size=32M',
  '--innodb-flush-log-at-trx-commit=2',
  ...(isRoot ? ['--user=root'] : []),
];

const MARIADB = {
  advice: 'MariaDB is not installed. Run: apt-get install mariadb-server (or brew install mariadb)',
  binaries: () => [binary('mariadb-install-db'), binary('mariadbd')],
  flags: ['--innodb-log-file-size=8M'],
  installFlags: ['--auth-root-authentication-method=normal', '--skip-test-db'],
};

const MYSQL = {
  advice: `MYSQLD names ${process.env.MYSQLD}, which does not exist. Give it the full path of MySQL 8.4's mysqld.`,
  binaries: () => Array(2).fill(fs.existsSync(process.env.MYSQLD) && process.env.MYSQLD),
  flags: [
    '--innodb-redo-log-capacity=32M',
    '--skip-log-bin',
    // The X protocol would listen on a fixed port of every interface.
    '--loose-mysqlx=off',
    // The only login that the driver inside ravel-mysql-provider knows. MySQL 9 no longer has it.
    '--loose-mysql-native-password=on',
  ],
  installFlags: ['--initialize-insecure'],
};

/** Whether the `mysql` kind is MariaDB. It is MySQL itself when `MYSQLD` names that server's binary. */
export const isMariaDB = !process.env.MYSQLD;
const flavour = isMariaDB ? MARIADB : MYSQL;

export const SERVERS = {
  postgres: {
    advice: 'PostgreSQL is not installed. Run: apt-get install postgresql (or brew install postgresql)',
    binaries: () => [binary('initdb'), binary('postgres')],
    account: unprivileged,
    install: (folder) => [
      '-D',
      `${folder}/data`,
      '-U',
      'postgres',
      '-A',
      'trust',
      '-E',
      'UTF8',
      '--locale=C',
      '-N',
    ],
    serve: (folder, port) => [
      ...['-D', `${folder}/data`, '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F'],
      ...['-c', 'deadlock_timeout=50ms', '-c', 'shared_buffers=32MB'],
    ],
    stopSignal: 'SIGINT',
    killSignal: 'SIGQUIT',
    url: (port, database = 'postgres') => `postgres://postgres@127.0.0.1:${port}/${database}`,
    async connect(url) {
      const client = new (require('pg').Client)(url).on('error', () => {});
      await client.connect();
      return { query: async (sql) => (await client.query(sql)).rows, end: () => client.end() };
    },
  },
  mysql: {
    advice: flavour.advice,
    binaries: flavour.binaries,
    account: () => ({}),
    install: (folder) => [...mysqlFlags(folder), ...flavour.flags, ...flavour.installFlags],
    serve: (folder, port) => [
      ...mysqlFlags(folder),
      ...flavour.flags,
      ...['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${folder}/socket`],
      '--character-set-server=utf8mb4',
    ],
    stopSignal: 'SIGTERM',
    killSignal: 'SIGKILL',
    url: (port, database = 'mysql') => `mysql://root@127.0.0.1:${port}/${database}`,
    async connect(url) {
      const connection = await require('mysql2/promise').createConnection(url);
      connection.on('error', () => {});
      return { query: async (sql) => (await connection.query(sql))[0], end: () => connection.end() };
    },
  },
};

/** Runs one statement on a connection of its own, and resolves to the rows. */
export async function queryOnce(kind, url, sql) {
  const connection = await SERVERS[kind].connect(url);
  try {
    return await connection.query(sql);
  } finally {
    await connection.end();
  }
}

/** Installs and starts a server in a temporary folder. It goes when this process does, if not before. */
export async function launch(kind, recipe = SERVERS[kind]) {
  const [installer, daemon] = recipe.binaries();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), `ravel-${kind}-`));
  const account = recipe.account();
  if (account.uid) fs.chownSync(folder, account.uid, account.gid);
  const remove = () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  let child;
  const isRunning = () => child?.exitCode === null && child.signalCode === null;
  process.once('exit', () => {
    child?.kill(recipe.killSignal);
    remove();
  });
  await run(installer, recipe.install(folder), { cwd: folder, ...account });
  const port = await freePort();

  const server = {
    port,
    url: (database) => recipe.url(port, database),
    query: (sql) => queryOnce(kind, recipe.url(port), sql),
    async start() {
      if (isRunning()) return;
      const log = fs.openSync(path.join(folder, 'log'), 'w');
      child = spawn(daemon, recipe.serve(folder, port), {
        cwd: folder,
        stdio: ['ignore', log, log],
        ...account,
      });
      fs.closeSync(log);
      child.unref();
      await until(() => {
        if (!isRunning()) throw new Error(`${daemon} ended:\n${fs.readFileSync(path.join(folder, 'log'))}`);
        return server.query('select 1').catch(() => false);
      }, 60_000);
    },
    async stop(signal = recipe.stopSignal) {
      if (!isRunning()) return;
      child.ref();
      child.kill(signal);
      await once(child, 'exit');
    },
    async discard() {
      await server.stop(recipe.killSignal);
      remove();
    },
  };
  await server.start();
  return server;
}

/**
 * Starts a PostgreSQL server that streams from `primary`, and takes no writes until `promote()`. `catchUp()`
 * resolves once it has replayed all that the primary has committed. Call `discard()` when done.
 */
export async function launchStandby(primary) {
  const source = ['-h', '127.0.0.1', '-p', String(primary.port), '-U', 'postgres'];
  const standby = await launch('postgres', {
    ...SERVERS.postgres,
    binaries: () => [binary('pg_basebackup'), binary('postgres')],
    install: (folder) => [...source, '-D', `${folder}/data`, '-R', '--checkpoint=fast', '--no-sync'],
  });
  return {
    ...standby,
    async catchUp() {
      const [{ position }] = await primary.query('select pg_current_wal_flush_lsn() as position');
      const question = `select pg_last_wal_replay_lsn() >= '${position}' as done`;
      await until(async () => (await standby.query(question))[0].done, 30_000);
    },
    async promote() {
      const [{ done }] = await standby.query('select pg_promote() as done');
      if (!done) throw new Error('The standby was not promoted in time.');
    },
  };
}
