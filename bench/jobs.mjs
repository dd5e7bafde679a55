// node bench/jobs.mjs [--quick] [--only throughput|bullmq|latency|depth]
// Compares Ravel's jobs with graphile-worker, pg-boss and BullMQ in one run. It starts its own PostgreSQL and
// Redis on loopback, and gives each measurement a new database and a new worker process.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import pg from 'pg';
import { Redis } from 'ioredis';
import { ratioOf } from './lib/compare.mjs';
import { median, spread, table } from './lib/report.mjs';
import { startServices } from './lib/services.mjs';

const { values: flags } = parseArgs({ options: { quick: { type: 'boolean' }, only: { type: 'string' } } });
const SIZES = flags.quick
  ? { rounds: 1, jobs: 10_000, slowJobs: 500, latencies: 20, idleSeconds: 2, deep: 50_000 }
  : { rounds: 3, jobs: 30_000, slowJobs: 2500, latencies: 100, idleSeconds: 5, deep: 1_000_000 };
const SHALLOW = 1000;

const { settings, database, stop } = await startServices();
const redis = new Redis(settings.redis, '127.0.0.1');
const number = (value, digits = 0) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
let databases = 0;

/** Gives the work an empty database and an empty Redis, a client of that database, and a way to start queues. */
async function withServers(work) {
  const name = `jobs_${++databases}`;
  await Promise.all([database.query(`create database ${name}`), redis.flushall()]);
  const postgres = settings.postgres.replace(/\w+$/, name);
  const client = new pg.Client(postgres);
  await client.connect();
  try {
    return await work({ sql: (text) => client.query(text), start: (kind) => startQueue(kind, postgres) });
  } finally {
    await client.end();
    await database.query(`drop database ${name} with (force)`);
  }
}

async function startQueue(kind, postgres) {
  const servers = JSON.stringify({ postgres, redis: settings.redis });
  const child = fork(new URL('jobs/process.mjs', import.meta.url), [kind, servers]);
  const exited = once(child, 'exit');
  const reply = async () => {
    const [message] = await Promise.race([once(child, 'message'), exited.then(() => [])]);
    if (!message) throw new Error(`The process of ${kind} has ended.`);
    return message.result;
  };
  await reply();
  return { ask: (...command) => (child.send(command), reply()), stop: () => (child.kill('SIGKILL'), exited) };
}

/** Begins to measure the CPU of PostgreSQL and Redis. The result ends it, and gives microseconds. */
async function measureServers() {
  const ofRedis = async () =>
    [...(await redis.info('cpu')).matchAll(/^used_cpu_(?:sys|user):(.*)$/gm)].reduce(
      (sum, [, seconds]) => sum + seconds * 1e6,
      0,
    );
  const [ofPostgres, before] = [database.measureCpu(), await ofRedis()];
  return async () => ofPostgres() + (await ofRedis()) - before;
}

async function run(queue, count, isWhole) {
  const ofServers = await measureServers();
  const { seconds, cpu } = await queue.ask('run', { count, isWhole });
  const sample = { rate: count / seconds, worker: cpu / count, servers: (await ofServers()) / count };
  await queue.stop();
  return sample;
}

function printSamples(heading, samples, baseName) {
  const rates = (name) => samples[name].map(({ rate }) => rate);
  const cpu = (name, part) => number(median(samples[name].map((sample) => sample[part])));
  table(
    heading,
    ['', 'Jobs a second', `To ${baseName}`, "Worker's CPU a job, µs", "Servers' CPU a job, µs"],
    Object.keys(samples).map((name) => [
      ...[name, spread(rates(name), 0), number(ratioOf(rates(name), rates(baseName)), 2)],
      ...[cpu(name, 'worker'), cpu(name, 'servers')],
    ]),
  );
}

/** `counts` says how many jobs each queue is given. The queues take turns, so that drift affects them all. */
async function throughput(heading, counts, baseName) {
  const samples = {};
  for (let round = 0; round < SIZES.rounds; round++) {
    for (const [kind, count] of Object.entries(counts)) {
      await withServers(async ({ sql, start }) => {
        const filler = await start(kind);
        await filler.ask('fill', count);
        await filler.stop();
        await sql('analyze');
        (samples[kind] ??= []).push(await run(await start(kind), count, true));
      });
    }
  }
  printSamples(heading, samples, baseName);
}

async function latencyAndIdling() {
  const rows = [];
  for (const kind of ['Ravel', 'Ravel, BullMQ and a table', 'graphile-worker']) {
    await withServers(async ({ start }) => {
      const queue = await start(kind);
      const latencies = (await queue.ask('latencies', SIZES.latencies)).toSorted((a, b) => a - b);
      const ofServers = await measureServers();
      const used = [await queue.ask('idle', SIZES.idleSeconds), await ofServers()];
      await queue.stop();
      const times = [median(latencies), latencies[Math.floor(latencies.length * 0.95)]];
      const shares = used.map((cpu) => `${number(cpu / SIZES.idleSeconds / 1e4, 2)}%`);
      rows.push([kind, ...times.map((ms) => number(ms, 1)), ...shares]);
    });
  }
  const columns = [
    '',
    'Median, ms',
    '95th percentile, ms',
    'Idle worker, of a core',
    'Idle servers, of a core',
  ];
  table('From commit to start in one process, and idling', columns, rows);
}

/** Copies the first stored job in SQL, since adding a million one by one would take minutes. */
const copies = (state, first, count) => `
  insert into ravel_jobs_v1 (id, name, queue, state, version, precedence, attempts, run_at, state_time, payload)
  select '00000000-0000-7000-8000-' || lpad(n::text, 12, '0'), name, queue, '${state}', 0, 0, 0, run_at, state_time,
    '{"n":' || n || '}'
  from (select * from ravel_jobs_v1 limit 1) job, generate_series(${first}, ${first + count - 1}) n`;

/** Times a thousand jobs, alone in the table and among a great many others. */
async function depth() {
  const samples = {};
  const others = number(SIZES.deep);
  const cases = {
    Alone: undefined,
    [`Before ${others} waiting`]: 'ready',
    [`Beside ${others} finished`]: 'done',
  };
  for (const [title, state] of Object.entries(cases)) {
    await withServers(async ({ sql, start }) => {
      const filler = await start('Ravel');
      await filler.ask('fill', 1);
      await filler.stop();
      await sql("update ravel_jobs_v1 set state = 'done'");
      if (state) await sql(copies(state, 1e7, SIZES.deep));
      for (let round = 0; round < SIZES.rounds + 2; round++) {
        await sql(copies('ready', 1 + round * SHALLOW, SHALLOW));
        if (round === 0) await sql('analyze').then(() => sql('checkpoint'));
        (samples[title] ??= []).push(await run(await start('Ravel'), SHALLOW, false));
      }
    });
  }
  printSamples(
    `The first ${number(SHALLOW)} jobs of a new worker, by what else the table holds`,
    samples,
    'Alone',
  );
}

const { jobs, slowJobs } = SIZES;
const GROUPS = {
  throughput: () =>
    throughput(
      'No-op jobs on PostgreSQL, with batching on',
      { Ravel: jobs, 'graphile-worker': jobs, 'pg-boss': jobs, 'Ravel, @transaction': slowJobs },
      'graphile-worker',
    ),
  bullmq: () =>
    throughput(
      'No-op jobs through BullMQ, ten at a time',
      {
        'BullMQ alone': slowJobs,
        'Ravel, BullMQ and a table': slowJobs,
        'Ravel, BullMQ and no table': slowJobs,
      },
      'BullMQ alone',
    ),
  latency: latencyAndIdling,
  depth,
};

try {
  if (flags.only && !GROUPS[flags.only])
    throw new Error(`--only takes one of ${Object.keys(GROUPS).join(', ')}.`);
  for (const [name, group] of Object.entries(GROUPS)) if ((flags.only ?? name) === name) await group();
} finally {
  redis.disconnect();
  await stop();
}
