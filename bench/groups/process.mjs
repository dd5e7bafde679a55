// What the process itself costs: its start, and its memory.
import { execFileSync } from 'node:child_process';
import { columnOf, compareStarts } from '../lib/compare.mjs';
import { peersOf, toBestFastify } from '../lib/peers.mjs';
import { median, spread, table } from '../lib/report.mjs';
import { appFile, onServerCore, startServer } from '../lib/server.mjs';
import * as work from '../lib/work.mjs';

const MIXED_REQUESTS = 1_000_000;
const MOST_MIXED_SLICES = 200;

export async function start(run) {
  const peers = peersOf(run);
  const samples = await compareStarts(peers, run);
  const [ms, rss] = [columnOf(samples, 'ms'), columnOf(samples, 'rss')];
  const rows = Object.keys(peers).map((name) => [name, spread(ms[name], 0), spread(rss[name], 0)]);
  table('Start, with 100 collections', ['', 'ms to the first response', 'Resident MiB'], rows);
  run.target('Start of a plain app, to the faster Fastify', toBestFastify(ms), 1);
  run.target('Resident memory at start, to the smaller Fastify', toBestFastify(rss), 1);
}

export function init(run) {
  const samples = { 500: [], 5000: [] };
  for (let round = 0; round < run.rounds; round++) {
    for (const size in samples)
      samples[size].push(Number(execFileSync(...onServerCore(appFile('many-modules.cjs'), size))));
  }
  table(
    'init()',
    ['Modules', 'ms'],
    Object.entries(samples).map(([size, list]) => [size, spread(list, 0)]),
  );
  run.target('init() with 5,000 Modules, to 500', median(samples[5000]) / median(samples[500]), 12);
}

export async function heap(run) {
  const { settings } = await run.services();
  const server = await startServer('ravel.cjs', { ...settings, files: true }, ['--expose-gc']);
  await work.signedIn.check(server, 'GET /me');
  const lines = [
    ...work.get.lines({ collections: 20 }),
    ...work.post.lines({ collections: 20 }),
    'GET /me',
    ...work.stored.lines(),
    'GET /common.cjs',
  ];
  await server.load(lines, 10);
  const heapSize = async () => (await server.usage('heap')).heapUsed / 2 ** 20;
  const marks = [[0, await heapSize()]];
  for (let total = 0, slice = 0; total < MIXED_REQUESTS; slice++) {
    if (slice === MOST_MIXED_SLICES)
      throw new Error(`Only ${total} requests were served in the time allowed.`);
    total += (await server.load(lines, 2)).requests;
    if (total >= (marks.length * MIXED_REQUESTS) / 4) marks.push([total, await heapSize()]);
  }
  await server.stop();
  const rows = marks.map(([total, size]) => [total.toLocaleString('en'), size.toFixed(1)]);
  table('Mixed requests', ['After warm-up', 'Heap MiB'], rows);
  run.target('Heap after a million requests, to after warm-up', marks.at(-1)[1] / marks[0][1], 1.05);
}
