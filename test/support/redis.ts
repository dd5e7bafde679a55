import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Redis } from 'ioredis';
import { afterTest } from './cleanup';
import { freePort, until } from './wait';

const HOST = '127.0.0.1';
const ADVICE =
  'redis-server is not on PATH. Install it: apt-get install redis-server, or brew install redis.';
/** Set REDIS_SERVER to the path of another version's binary to test with that. */
const BINARY = process.env.REDIS_SERVER ?? 'redis-server';
const isInstalled = !spawnSync(BINARY, ['--version']).error;

/** Call it inside a `describe` whose tests need Redis. Without the binary they are skipped, or in CI fail. */
export function needsRedis() {
  before(function () {
    if (isInstalled) return;
    if (process.env.CI === 'true') throw new Error(ADVICE);
    console.warn(`Skipped: ${ADVICE}`);
    this.skip();
  });
}

/**
 * Starts a redis-server on a free loopback port. It ends with the test, or when `cleanup` runs what it is given.
 * `config` is lines of its configuration file.
 */
export async function startRedis({ password = undefined, config = [], args = [], cleanup = afterTest } = {}) {
  if (!isInstalled) throw new Error(ADVICE);
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-redis-'));
  const file = path.join(dir, 'redis.conf');
  let child;
  const isRunning = () => child?.exitCode === null && child.signalCode === null;
  const kill = () => child?.kill('SIGKILL');

  /** Says whether it came up. It doesn't if something else has taken the port. */
  async function launch() {
    const lines = [`port ${server.port}`, `bind ${HOST}`, 'save ""', `dir "${dir}"`, ...config];
    if (server.password) lines.push(`requirepass "${server.password}"`);
    fs.writeFileSync(file, `${lines.join('\n')}\n`);
    child = spawn(BINARY, [file, ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
    server.output = '';
    child.stdout.on('data', (text) => (server.output += text));
    await until(() => !isRunning() || /Ready to accept|\+monitor/.test(server.output));
    return isRunning();
  }

  const server = {
    port: await freePort(),
    password,
    output: '',
    /** What an app needs to reach it. */
    get params() {
      return {
        'redis host': HOST,
        'redis port': server.port,
        ...(password && { 'redis password': password }),
      };
    },
    /** Starts it again, empty, on the same port. */
    start: () => until(launch),
    /** Kills it. */
    async stop() {
      if (isRunning()) await Promise.all([once(child, 'exit'), kill()]);
    },
    freeze: () => void child.kill('SIGSTOP'),
    thaw: () => void child.kill('SIGCONT'),
    /** Runs one command, on a connection of its own. */
    async call(command, ...rest) {
      const options = { host: HOST, port: server.port, password: server.password, retryStrategy: null };
      const client = new Redis({ ...options, protocol: 2, enableReadyCheck: false }).on('error', () => {});
      return client.call(command, ...rest).finally(() => client.disconnect());
    },
  };
  process.setMaxListeners(process.getMaxListeners() + 1).on('exit', kill);
  cleanup(async () => {
    await server.stop();
    process.off('exit', kill).setMaxListeners(process.getMaxListeners() - 1);
    fs.rmSync(dir, { recursive: true, force: true });
  });
  for (let attempt = 1; !(await launch()); attempt++) {
    if (attempt === 5) throw new Error(`redis-server did not start:\n${server.output}`);
    server.port = await freePort();
  }
  return server;
}

/** Starts a Redis Cluster of three masters. */
export async function startCluster({ cleanup = afterTest } = {}) {
  const nodes = [];
  for (const slots of [
    [0, 5460],
    [5461, 10922],
    [10923, 16383],
  ]) {
    const bus = await freePort();
    const config = ['cluster-enabled yes', `cluster-port ${bus}`, 'cluster-require-full-coverage no'];
    const node = await startRedis({ config, cleanup });
    await node.call('cluster', 'addslotsrange', ...slots);
    await node.call('cluster', 'set-config-epoch', nodes.length + 1);
    for (const other of nodes) await other.call('cluster', 'meet', HOST, node.port, bus);
    nodes.push(node);
  }
  const isWhole = async (node) =>
    /state:ok\s+cluster_slots_assigned:16384/.test(await node.call('cluster', 'info'));
  const formed = async () => {
    for (const node of nodes) await until(() => isWhole(node), 15_000);
  };
  await formed();
  return {
    nodes,
    formed,
    params: { 'redis options': { cluster: nodes.map(({ port }) => ({ host: HOST, port })) } },
  };
}

/**
 * Starts a master, its replica and a sentinel.
 * `failOver()` kills the master, and `switchOver()` asks for a planned failover. Both wait for the promotion.
 */
export async function startSentinel({ cleanup = afterTest } = {}) {
  const master = await startRedis({ config: ['repl-diskless-sync-delay 0'], cleanup });
  const replica = await startRedis({ config: [`replicaof ${HOST} ${master.port}`], cleanup });
  await until(async () => /state=online/.test(await master.call('info', 'replication')));
  const config = [
    `sentinel monitor main ${HOST} ${master.port} 1`,
    'sentinel down-after-milliseconds main 1000',
    'sentinel failover-timeout main 2000',
  ];
  const sentinel = await startRedis({ config, args: ['--sentinel'], cleanup });
  await until(async () => (await sentinel.call('sentinel', 'replicas', 'main'))[0]?.includes('ok'), 15_000);
  return {
    master,
    replica,
    sentinel,
    params: { 'redis options': { name: 'main', sentinels: [{ host: HOST, port: sentinel.port }] } },
    async switchOver() {
      // The sentinel refuses while it has yet to hear from the replica.
      await until(() => sentinel.call('sentinel', 'failover', 'main').catch(() => false), 30_000);
      await until(() => sentinel.output.includes('+switch-master'), 30_000);
    },
    async failOver() {
      await master.stop();
      await until(() => sentinel.output.includes('+switch-master'), 30_000);
    },
  };
}
