import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { freePort, isListening, until } from './wait';

const ADVICE =
  'mongod is not on PATH. Install MongoDB, for example with: micromamba create -p ~/mongodb -c conda-forge mongodb';

/** Starts one mongod on loopback. It goes when this process does, if not before. */
export async function launchMongod({ replicaSet = 'rs' } = {}) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-mongo-'));
  const port = await freePort();
  const flags = [
    ...['--bind_ip', '127.0.0.1', '--port', port, '--dbpath', folder, '--nounixsocket'],
    ...['--wiredTigerCacheSizeGB', '0.25'],
    ...(replicaSet ? ['--replSet', replicaSet] : []),
  ];
  const child = spawn('mongod', flags.map(String), { stdio: 'ignore' });
  const remove = () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  const atExit = () => (child.kill('SIGKILL'), remove());
  const exited = once(child, 'exit');
  process.once('exit', atExit);
  await until(() => isListening(port), 60_000);
  const host = `127.0.0.1:${port}`;
  const client = await require('mongodb').MongoClient.connect(`mongodb://${host}/?directConnection=true`);
  return {
    host,
    client,
    admin: (command) => client.db('admin').command(command),
    async discard() {
      await client.close();
      child.kill('SIGKILL');
      await exited;
      process.off('exit', atExit);
      remove();
    },
  };
}

/** Makes the servers a replica set, and waits until the first is its primary. */
export async function initiate(servers) {
  const members = servers.map(({ host }, _id) => ({ _id, host }));
  await servers[0].admin({ replSetInitiate: { _id: 'rs', members } });
  await until(async () => (await servers[0].admin({ hello: 1 })).isWritablePrimary, 60_000);
}

let shared;

/** The run's one replica set of a single server. */
export const mongoServer = () =>
  (shared ??= launchMongod().then((server) => initiate([server]).then(() => server)));

/** Call inside a `describe`. Starts the server first; without its binary, skips the suite (in CI, fails it). */
export function needsMongo() {
  before(async function () {
    if (spawnSync('mongod', ['--version']).error) {
      if (process.env.CI === 'true') throw new Error(ADVICE);
      console.warn(`\nSkipping tests. ${ADVICE}`);
      this.skip();
    }
    this.timeout(120_000);
    await mongoServer();
    let root = this.test.parent;
    while (root.parent) root = root.parent;
    root.afterAll('stop MongoDB', async () => (await shared).discard());
  });
}

/** A new database with an empty collection `numbers`. `outside` reads and writes it from outside any app. */
export async function freshMongo() {
  const server = await mongoServer();
  const name = `test_${randomBytes(6).toString('hex')}`;
  const outside = server.client.db(name);
  await outside.createCollection('numbers');
  const options = `mongodb://${server.host}/${name}?directConnection=true&appName=${name}`;
  function register(app, providerName = 'db', more = undefined) {
    const provider = new (require('ravel/providers/mongo').MongoProvider)(app, providerName);
    app.set(`${providerName} options`, more ? { url: options, ...more } : options);
    return provider;
  }
  const openTransactions = async () =>
    (await server.admin({ currentOp: 1, $all: true, appName: name, transaction: { $exists: true } })).inprog
      .length;
  return { kind: 'mongo', options, outside, register, openTransactions, server };
}
