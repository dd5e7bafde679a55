// The queues that are compared, behind one interface. Each takes the servers' addresses and gives:
//   fill(count)     stores jobs, with no worker running
//   work(handler)   starts a worker in this process
//   isEmpty()       whether every job's end has been recorded
//   add(payload)    adds one job, and resolves after its commit
import Ravel from '../../dist/index.mjs';
import { job, Jobs } from '../../dist/lib/plugins/jobs/index.js';
import { PostgresProvider } from '../../dist/providers/postgres.js';

const CHUNK = 1000;
/** The most jobs that a worker takes at once. It is also the most that Ravel claims ahead. */
const BATCH = 500;
const CONCURRENCY = 10;

async function inChunks(count, work) {
  for (let done = 0; done < count; done += CHUNK)
    await work(Array.from({ length: Math.min(CHUNK, count - done) }, (_, n) => ({ n: done + n })));
}

const ravel = (options) => async (servers) => {
  let handler;
  class Work extends Ravel.Module {
    run(payload) {
      handler(payload);
    }
  }
  Ravel.decorate(Work, [], { run: [job(), ...(options.isTransactional ? [Ravel.transaction] : [])] });
  const app = new Ravel().set('log level', 'warn').set('keygrip keys', ['bench']).module(Work, 'work');
  app.set('host', '127.0.0.1').set('port', 0);
  if (options.hasTable) app.set(`${new PostgresProvider(app).name} options`, servers.postgres);
  if (options.hasRedis) app.set('jobs redis', { host: '127.0.0.1', port: servers.redis });
  await app.init();
  const jobs = app.resolve(Jobs);
  // This loads the driver and checks the tables before the clock starts, as the peers' migrate() and start() do.
  await jobs.list({ limit: 1 });
  const add = (payload) => jobs.add(Work, 'run', payload);
  const addAll = (payloads) => Promise.all(payloads.map(add));
  const isNone = async (state) => (await jobs.list({ state, limit: 1 })).length === 0;
  return {
    add,
    fill: (count) =>
      inChunks(count, (payloads) =>
        options.hasTable ? app.db.scoped(async () => void (await addInTurn(payloads))) : addAll(payloads),
      ),
    work: (given) => ((handler = given), app.listen()),
    isEmpty: () => isNone('running'),
  };
  async function addInTurn(payloads) {
    for (const payload of payloads) await add(payload);
  }
};

async function graphileWorker({ postgres: connectionString }) {
  const { Logger, makeWorkerUtils, run } = await import('graphile-worker');
  const logger = new Logger(() => () => {});
  const utils = await makeWorkerUtils({ connectionString, logger });
  await utils.migrate();
  // These are the settings of its own performance test.
  const worker = {
    ...{ connectionString, concurrentJobs: 24, maxPoolSize: 25 },
    ...{ localQueue: { size: BATCH }, completeJobBatchDelay: 0, failJobBatchDelay: 0 },
  };
  const anyJob = (client) => client.query('select 1 from graphile_worker._private_jobs limit 1');
  return {
    add: (payload) => utils.addJob('run', payload),
    fill: (count) =>
      inChunks(count, (payloads) =>
        utils.addJobs(payloads.map((payload) => ({ identifier: 'run', payload }))),
      ),
    work: (handler) => run({ logger, noHandleSignals: true, preset: { worker }, taskList: { run: handler } }),
    isEmpty: async () => (await utils.withPgClient(anyJob)).rows.length === 0,
  };
}

async function pgBoss({ postgres: connectionString }) {
  const { PgBoss } = await import('pg-boss');
  const boss = new PgBoss({ connectionString, useListenNotify: true });
  await boss.start();
  await boss.createQueue('run', { notify: true });
  const options = { batchSize: BATCH, burstWhenBatchFull: true, pollingIntervalSeconds: 0.5 };
  const unfinished = "select 1 from pgboss.job where name = 'run' and state < 'completed' limit 1";
  return {
    add: (payload) => boss.send('run', payload),
    fill: (count) =>
      inChunks(count, (payloads) =>
        boss.insert(
          'run',
          payloads.map((data) => ({ data })),
        ),
      ),
    work: (handler) => boss.work('run', options, async (jobs) => jobs.forEach(({ data }) => handler(data))),
    isEmpty: async () => (await boss.getDb().executeSql(unfinished)).rows.length === 0,
  };
}

async function bullMQ({ redis: port }) {
  const { Queue, Worker } = await import('bullmq');
  const connection = { host: '127.0.0.1', port };
  const queue = new Queue('run', { connection });
  return {
    add: (payload) => queue.add('run', payload),
    fill: (count) =>
      inChunks(count, (payloads) => queue.addBulk(payloads.map((data) => ({ name: 'run', data })))),
    work: (handler) =>
      new Worker('run', async ({ data }) => handler(data), {
        connection,
        concurrency: CONCURRENCY,
      }).waitUntilReady(),
    isEmpty: async () => (await queue.getActiveCount()) === 0,
  };
}

export const QUEUES = {
  Ravel: ravel({ hasTable: true }),
  'Ravel, @transaction': ravel({ hasTable: true, isTransactional: true }),
  'graphile-worker': graphileWorker,
  'pg-boss': pgBoss,
  'BullMQ alone': bullMQ,
  'Ravel, BullMQ and a table': ravel({ hasTable: true, hasRedis: true }),
  'Ravel, BullMQ and no table': ravel({ hasRedis: true }),
};
