// npm run bench [-- --rounds 3 --seconds 5 --quick] [-- group ...]. The method is in docs/performance.md.
import { spawnSync } from 'node:child_process';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { models, transaction } from './groups/database.mjs';
import { heap, init, start } from './groups/process.mjs';
import { features, plain, session, telemetry } from './groups/requests.mjs';
import { table } from './lib/report.mjs';
import { leaveServerCore } from './lib/server.mjs';
import { startServices } from './lib/services.mjs';

const GROUPS = { plain, transaction, models, session, features, telemetry, start, init, heap };

const { values: options, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '5' },
    quick: { type: 'boolean' },
  },
});
const [rounds, seconds] = [Number(options.rounds), Number(options.seconds)];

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

const targets = [];
let services;

/** What each group is handed. The servers start when the first group asks for them. */
const run = {
  rounds,
  seconds,
  quick: options.quick,
  services: () => (services ??= startServices()),
  target: (name, ratio, most) =>
    targets.push([name, ratio.toFixed(2), `at most ${most.toFixed(2)}`, ratio <= most ? 'met' : 'MISSED']),
};

console.log(`Node ${process.versions.node} on ${os.cpus().length} cores of ${os.cpus()[0].model}.`);
console.log(`Medians, with the least and the most, of ${rounds} rounds of ${seconds} turns of 1 s.`);
leaveServerCore();
try {
  for (const name of chosen.length > 0 ? chosen : Object.keys(GROUPS)) await GROUPS[name](run);
  table('Targets', ['', 'Ratio', 'Target', ''], targets);
} finally {
  await (await services)?.stop();
}
