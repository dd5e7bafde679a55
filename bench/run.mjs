// npm run bench [-- --rounds 5 --seconds 5] [-- group ...]. The method is in docs/performance.md.
import { execFileSync, spawnSync } from 'node:child_process';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { median, spread, table } from './lib/report.mjs';
import { appFile, leaveServerCore, onServerCore, startServer } from './lib/server.mjs';
import { startServices } from './lib/services.mjs';
import * as work from './lib/work.mjs';

const { values: options, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '5' },
    quick: { type: 'boolean' },
  },
});
const [rounds, seconds] = [Number(options.rounds), Number(options.seconds)];
const WARM_UP_SECONDS = 2;
const MIXED_REQUESTS = 1_000_000;
const MOST_MIXED_SLICES = 200;

const RAVEL = { Ravel: ['ravel.cjs'] };
const FASTIFY = {
  'Fastify 5': ['fastify.cjs'],
  'Fastify 5, response schemas': ['fastify.cjs', { schemas: true }],
};
const OTHERS = {
  'node:http, no routing': ['node.cjs'],
  'Hono 4': ['hono.cjs'],
  'Koa 3, @koa/router': ['koa.cjs'],
  'NestJS 12 on Fastify': ['nest.mjs'],
  'NestJS 12 on Express': ['nest.mjs', { express: true }],
};
const PEERS = { ...RAVEL, ...FASTIFY, ...(options.quick ? {} : OTHERS) };

const targets = [];
const target = (name, ratio, most) =>
  targets.push([name, ratio.toFixed(2), `at most ${most.toFixed(2)}`, ratio <= most ? 'met' : 'MISSED']);
/** The median of the ratios of samples that were taken side by side. */
const ratioOf = (samples, base) => median(samples.map((value, at) => value / base[at]));
const toBestFastify = (column) =>
  Math.max(...Object.keys(FASTIFY).map((name) => ratioOf(column.Ravel, column[name])));
const columnOf = (samples, key) =>
  Object.fromEntries(Object.entries(samples).map(([name, list]) => [name, list.map((each) => each[key])]));

/** Starts an app afresh, checks its answers, and warms it up. */
async function prepare(file, settings, kind) {
  const server = await startServer(file, settings);
  const lines = kind.lines(settings);
  for (const line of lines) await kind.check(server, line);
  await server.load(lines, kind.warmUpSeconds ?? WARM_UP_SECONDS);
  return { server, lines, kind };
}

/**
 * Each round has new processes, since two of one app can differ by several percent. They take turns a
 * second at a time, so that a drift in the machine touches all alike. Gives each app's CPU, turn by turn.
 */
async function compare(heading, usual, apps) {
  const entries = Object.keys(apps).map((name) => ({ name, samples: [] }));
  for (let round = 0; round < rounds; round++) {
    const running = [];
    for (const { name, samples } of round % 2 ? entries.toReversed() : entries) {
      const [file, settings = {}, kind = usual] = apps[name];
      running.push({ samples, ...(await prepare(file, settings, kind)) });
    }
    for (let turn = 0; turn < seconds; turn++) {
      for (const { server, lines, samples } of running) samples.push(await server.load(lines, 1));
      running.reverse();
    }
    for (const { server, lines, kind } of running) {
      await kind.check(server, lines.at(-1));
      await server.stop();
    }
  }
  const cell = (samples, key, digits) =>
    spread(
      samples.map((each) => each[key]),
      digits,
    );
  const cpu = columnOf(Object.fromEntries(entries.map(({ name, samples }) => [name, samples])), 'cpu');
  const base = cpu['Fastify 5'] ?? cpu.Plain;
  table(
    heading,
    ['', 'CPU µs a request', 'CPU ratio', 'Requests a second', 'p99 ms', 'Resident MiB'],
    entries.map(({ name, samples }) => [
      name,
      cell(samples, 'cpu', 1),
      ratioOf(cpu[name], base).toFixed(2),
      cell(samples, 'rate', 0),
      cell(samples, 'p99', 1),
      cell(samples, 'rss', 0),
    ]),
  );
  return cpu;
}

const GROUPS = {
  async get() {
    const cpu = await compare('GET', work.get, PEERS);
    target('GET, to the faster Fastify', toBestFastify(cpu), 1);
  },
  async post() {
    const cpu = await compare('POST', work.post, PEERS);
    target('POST, to the faster Fastify', toBestFastify(cpu), 1);
  },
  async transaction(services) {
    const { postgres } = await services();
    const cpu = await compare('A validated POST in a PostgreSQL transaction', work.stored, {
      Ravel: ['ravel.cjs', { postgres }],
      'Fastify 5': ['fastify.cjs', { postgres }],
    });
    target('Validated POST in a transaction, to Fastify', ratioOf(cpu.Ravel, cpu['Fastify 5']), 1.1);
  },
  async session(services) {
    const { redis } = await services();
    const cpu = await compare('A signed-in GET, with its session in Redis', work.signedIn, {
      Ravel: ['ravel.cjs', { redis }],
      'Fastify 5': ['fastify.cjs', { redis }],
    });
    target('Signed-in GET, to Fastify', ratioOf(cpu.Ravel, cpu['Fastify 5']), 1);
  },
  async features(services) {
    const cpu = await compare('Ravel against itself, on GET', work.get, {
      Plain: ['ravel.cjs'],
      'Cache hit': ['ravel.cjs', { cached: true }, work.hit],
      'With auth, Redis, PostgreSQL and static files': [
        'ravel.cjs',
        { ...(await services()), files: true },
        work.getAfterUse,
      ],
      '10 collections': ['ravel.cjs', { collections: 10 }],
      '1,000 collections': ['ravel.cjs', { collections: 1000 }],
    });
    const [plain, hit, full, few, many] = Object.values(cpu);
    target('Cache hit, to the plain GET', ratioOf(hit, plain), 1.15);
    target('GET in a full app, to a bare one', ratioOf(full, plain), 1.05);
    target('1,000 collections, to 10', ratioOf(many, few), 1.1);
  },
  async start() {
    const samples = Object.fromEntries(Object.keys(PEERS).map((name) => [name, []]));
    for (let round = 0; round < rounds * 2 + 1; round++) {
      for (const [name, [file, settings]] of Object.entries(PEERS)) {
        const server = await startServer(file, settings);
        samples[name].push({ ms: server.startMs, rss: (await server.usage()).rss / 2 ** 20 });
        await server.stop();
      }
    }
    const rows = Object.entries(samples).map(([name, list]) => [
      name,
      spread(
        list.map(({ ms }) => ms),
        0,
      ),
      spread(
        list.map(({ rss }) => rss),
        0,
      ),
    ]);
    table('Start, with 100 collections', ['', 'ms to the first response', 'Resident MiB'], rows);
    const [ms, rss] = [columnOf(samples, 'ms'), columnOf(samples, 'rss')];
    target('Start, to the faster Fastify', toBestFastify(ms), 1);
    target('Resident memory at start, to the smaller Fastify', toBestFastify(rss), 1.1);
  },
  init() {
    const samples = { 500: [], 5000: [] };
    for (let round = 0; round < rounds; round++) {
      for (const size in samples)
        samples[size].push(Number(execFileSync(...onServerCore(appFile('many-modules.cjs'), size))));
    }
    table(
      'init()',
      ['Modules', 'ms'],
      Object.entries(samples).map(([size, list]) => [size, spread(list, 0)]),
    );
    target('init() with 5,000 Modules, to 500', median(samples[5000]) / median(samples[500]), 12);
  },
  async heap(services) {
    const server = await startServer('ravel.cjs', { ...(await services()), files: true }, ['--expose-gc']);
    await work.signedIn.check(server, 'GET /me');
    const lines = [
      ...work.get.lines({ collections: 20 }),
      ...work.post.lines({ collections: 20 }),
      'GET /me',
      ...work.stored.lines(),
      'GET /common.cjs',
    ];
    await server.load(lines, 10);
    const heap = async () => (await server.usage('heap')).heapUsed / 2 ** 20;
    const marks = [[0, await heap()]];
    for (let total = 0, slice = 0; total < MIXED_REQUESTS; slice++) {
      if (slice === MOST_MIXED_SLICES)
        throw new Error(`Only ${total} requests were served in the time allowed.`);
      total += (await server.load(lines, 2)).requests;
      if (total >= (marks.length * MIXED_REQUESTS) / 4) marks.push([total, await heap()]);
    }
    await server.stop();
    table(
      'Mixed requests',
      ['After warm-up', 'Heap MiB'],
      marks.map(([total, size]) => [total.toLocaleString('en'), size.toFixed(1)]),
    );
    target('Heap after a million requests, to after warm-up', marks.at(-1)[1] / marks[0][1], 1.05);
  },
};

function refuse(message) {
  console.error(message);
  process.exit(1);
}
if (chosen.some((name) => !Object.hasOwn(GROUPS, name)))
  refuse(`The groups are: ${Object.keys(GROUPS).join(', ')}.`);
if (![rounds, seconds].every((value) => Number.isInteger(value) && value >= 1 && value <= 60))
  refuse('--rounds and --seconds take 1 to 60.');
if (os.availableParallelism() < 2) refuse('The benchmark needs two cores.');
for (const tool of ['wrk', 'taskset']) {
  if (spawnSync(tool, ['--version']).error)
    refuse(`The benchmark needs Linux and ${tool}: apt-get install wrk util-linux`);
}

console.log(`Node ${process.versions.node} on ${os.cpus().length} cores of ${os.cpus()[0].model}.`);
console.log(`Medians, with the least and the most, of ${rounds} rounds of ${seconds} turns of 1 s.`);
leaveServerCore();
let services;
try {
  for (const name of chosen.length > 0 ? chosen : Object.keys(GROUPS)) {
    await GROUPS[name](async () => (await (services ??= startServices())).settings);
  }
  table('Targets', ['', 'Ratio', 'Target', ''], targets);
} finally {
  await (await services)?.stop();
}
