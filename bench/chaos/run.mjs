// The chaos run: transfers from clients that retry, over two replicas, under faults. See docs/idempotency.md.
// Usage: npm run chaos -- [--short] [--seed 1] [--engine table|bullmq] [--database postgres|mysql] [--no-keys]
import { parseArgs } from 'node:util';
import { audit, countJobs, createTables, transfersOf, waitForJobs } from './bank.mjs';
import { Clients } from './clients.mjs';
import { FAULTS, JOBS_LEASE, scheduleOf } from './faults.mjs';
import { startProxy } from './proxy.mjs';
import { randomFor } from './random.mjs';
import { Replica } from './replica.mjs';
import { freePort, launch, queryOnce, startRedis, until } from './support.mjs';

const { values: flags } = parseArgs({
  options: {
    short: { type: 'boolean' },
    seed: { type: 'string', default: '1' },
    engine: { type: 'string', multiple: true, default: ['table', 'bullmq'] },
    database: { type: 'string', default: 'postgres' },
    'no-keys': { type: 'boolean' },
  },
});
const { seed, database } = flags;
const [TRANSFERS, FAULT_COUNT] = flags.short ? [1120, 14] : [10_000, 100];

if (
  !flags.engine.every((name) => ['table', 'bullmq'].includes(name)) ||
  !['postgres', 'mysql'].includes(database)
) {
  console.error('--engine is table or bullmq, and --database is postgres or mysql.');
  process.exit(2);
}
// Exiting runs the listeners that end the servers and replicas.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

async function replicaOf(engine, databaseUrl, redis) {
  const parameters = {
    ...redis.params,
    ...(engine === 'bullmq' && { 'jobs redis': `redis://127.0.0.1:${redis.port}/1` }),
    host: '127.0.0.1',
    port: await freePort(),
    'keygrip keys': ['chaos'],
    'log level': 'warn',
    'db options': databaseUrl,
    'jobs lease': JOBS_LEASE,
    'shutdown timeout': 2000,
  };
  return new Replica({ database, parameters });
}

/** Lets the clients through a share of the transfers for each fault, which strikes when half of it has begun. */
async function injectFaults(clients, targets) {
  const share = TRANSFERS / FAULT_COUNT;
  for (const [at, name] of scheduleOf(FAULT_COUNT, randomFor(seed, 'schedule')).entries()) {
    clients.allowance = (at + 1) * share;
    await until(() => clients.begun >= (at + 0.5) * share, 150_000);
    await FAULTS[name]({ ...targets, random: randomFor(seed, `fault ${at}`) });
    // A replica that has crashed is counted, and started again so that the audit can go ahead.
    for (const replica of targets.replicas) await replica.start();
  }
}

/** Prints the run's counts, and resolves to whether it passed. */
async function runOn(engine, server) {
  const began = Date.now();
  await server.query(`create database ${engine}_bank`);
  const url = new URL(server.url(`${engine}_bank`));
  const query = queryOnce.bind(undefined, database, url.href);
  await createTables(query);
  let stopRedis;
  const redis = await startRedis({ cleanup: (stop) => (stopRedis = stop) });
  const proxy = await startProxy(server.port);
  url.port = proxy.port;
  const replicas = [await replicaOf(engine, url.href, redis), await replicaOf(engine, url.href, redis)];
  const transfers = transfersOf(TRANSFERS, randomFor(seed, 'transfers'));
  const clients = new Clients({ seed, transfers, replicas, sendsKeys: !flags['no-keys'] });
  let hasPassed = false;
  try {
    await Promise.all(replicas.map((replica) => replica.start()));
    await Promise.all([clients.run(), injectFaults(clients, { replicas, proxy, redis })]);
    await waitForJobs(query);
    // Shutting down lets any run that is still under way make its mistake before the audit.
    await Promise.all(replicas.map((replica) => replica.end('SIGTERM')));
    const wrong = await audit(query, transfers, clients.tokens);
    wrong['replicas that ended by themselves'] = replicas[0].crashes + replicas[1].crashes;
    hasPassed = Object.values(wrong).every((count) => count === 0);

    const seconds = Math.round((Date.now() - began) / 1000);
    const outcomes = Object.entries(clients.outcomes).map(([outcome, count]) => `${outcome}: ${count}`);
    console.log(
      `\n${engine}, ${database}, seed ${seed}: ${TRANSFERS} transfers, ${FAULT_COUNT} faults, ${seconds} s`,
    );
    console.log(`  attempts (${outcomes.join(', ')})`);
    console.log(`  jobs that needed another attempt: ${await countJobs(query, 'attempts > 1')}`);
    for (const [what, count] of Object.entries(wrong)) console.log(`  ${String(count).padStart(5)} ${what}`);
    return hasPassed;
  } finally {
    clients.stop();
    await Promise.all(replicas.map((replica) => replica.end('SIGKILL')));
    if (!hasPassed && !flags['no-keys'])
      for (const { port, log } of replicas)
        console.error(`\nThe end of the log of the replica on ${port}:\n${log}`);
    proxy.close();
    await stopRedis();
  }
}

const server = await launch(database);
try {
  for (const engine of new Set(flags.engine)) if (!(await runOn(engine, server))) process.exitCode = 1;
} finally {
  await server.discard();
}
console.log(process.exitCode ? '\nFailed.' : '\nPassed.');
