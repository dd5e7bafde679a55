// npm run bench -- [flags] [group ...]. README.md has the flags, the groups and the method.
import { spawnSync } from 'node:child_process';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { cliffs, deployed, mysql, updates } from './groups/deployed.mjs';
import { heap, init, start } from './groups/process.mjs';
import { features, plain, telemetry } from './groups/requests.mjs';
import { tenants } from './groups/tenants.mjs';
import { HelpDesk } from './lib/help-desk.mjs';
import { table } from './lib/report.mjs';
import { killServers, leaveServerCore } from './lib/server.mjs';
import { startServices } from './lib/services.mjs';

const DEFAULT_GROUPS = { deployed, cliffs, mysql, tenants };
const GROUPS = { ...DEFAULT_GROUPS, updates, plain, start, features, telemetry, init, heap };

const { values: options, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '2' },
    seconds: { type: 'string', default: '3' },
    'warm-up': { type: 'string', default: '6' },
    scope: { type: 'boolean' },
    quick: { type: 'boolean' },
  },
});
const rounds = Number(options.rounds);
const seconds = Number(options.seconds);
const warmUp = Number(options['warm-up']);

function refuse(message) {
  console.error(message);
  process.exit(1);
}
if (chosen.some((name) => !Object.hasOwn(GROUPS, name)))
  refuse(`The groups are: ${Object.keys(GROUPS).join(', ')}.`);
if (![rounds, seconds, warmUp].every((value) => Number.isInteger(value) && value >= 1 && value <= 60))
  refuse('--rounds, --seconds and --warm-up take 1 to 60.');
if (os.availableParallelism() < 2) refuse('The benchmark needs two cores.');
for (const tool of ['wrk', 'taskset']) {
  if (spawnSync(tool, ['--version']).error)
    refuse(`The benchmark needs Linux and ${tool}: apt-get install wrk util-linux`);
}

const targets = [];
let services;
let helpDesk;

/** What each group is handed. The servers start when the first group asks for them. */
const run = {
  rounds,
  seconds,
  warmUp,
  quick: options.quick,
  services: () => (services ??= startServices()),
  helpDesk: async () => (helpDesk ??= new HelpDesk(await run.services(), options)),
  target: (name, ratio, most) =>
    targets.push([name, ratio.toFixed(2), `at most ${most.toFixed(2)}`, ratio <= most ? 'met' : 'MISSED']),
};

console.log(`Node ${process.versions.node} on ${os.cpus().length} cores of ${os.cpus()[0].model}.`);
console.log(`Medians, with the least and the most, of ${rounds} rounds of ${seconds} turns of 1 s.`);
leaveServerCore();
try {
  for (const name of chosen.length > 0 ? chosen : Object.keys(DEFAULT_GROUPS)) {
    const began = performance.now();
    // One group's failure leaves the others' figures standing.
    try {
      await GROUPS[name](run);
      console.error(`\n${name} took ${Math.round((performance.now() - began) / 1000)} s.`);
    } catch (error) {
      console.error(`\n${name} failed:`, error);
      process.exitCode = 1;
      killServers();
    }
  }
  table('Targets', ['', 'Ratio', 'Target', ''], targets);
} finally {
  await (await services)?.stop();
}
