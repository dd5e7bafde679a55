// Runs the stages side by side, reports every one that fails, and ends with the counts.
// It runs before `npm ci`, so it can import no package.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { capture, countsIn, queue } from '../scripts/processes.mjs';
import { ROOT } from '../scripts/project.mjs';
import { STAGES } from './stages.mjs';

const STAGE_MINUTES = 45;
/** How much of a failed stage's output is repeated at the end. */
const LAST_LINES = 20;

/**
 * Checks use the time that tests leave, so that they don't make tests time out. Linux may share the processor
 * among sessions first, and each stage is a session, so the session's priority is lowered with the shell's.
 */
const LOWER_PRIORITY = 'renice -n 8 $$ >/dev/null; { echo 8 >/proc/self/autogroup; } 2>/dev/null || true';

/** Has the shell note how much processor time it and its children took, which a busy machine doesn't inflate. */
const NOTE_CPU_TIME = `trap 'times >"$SCRATCH/$STAGE.times"' EXIT`;

/** How many stages of each lane run at once. A stage of tests has several processes of its own. */
const lanes = {
  setup: queue(Infinity),
  downloads: queue(1),
  tests: queue(1),
  // Tests that spend most of their time waiting, and would leave the processor idle if they ran alone.
  waiting: queue(1),
  checks: queue(Math.max(2, Math.floor(os.availableParallelism() / 2))),
};

const named = process.argv.slice(2);
if (named.some((name) => !Object.hasOwn(STAGES, name))) {
  console.log(`The stages are: ${Object.keys(STAGES).join(', ')}.`);
  process.exit(named[0] === '--list' ? 0 : 1);
}

const SCRATCH = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-ci-'));
process.on('exit', () => fs.rmSync(SCRATCH, { recursive: true, force: true, maxRetries: 5 }));

const secondsSince = (time) => Math.round((performance.now() - time) / 1000);
const outcomes = new Map();

// Stages that are run by name use the packages that are already installed.
if (named.length > 0 && !named.includes('install') && fs.existsSync(path.join(ROOT, 'node_modules'))) {
  outcomes.set('install', Promise.resolve({ name: 'install', ok: true }));
}

/** A stage that was killed has left no note, and counts as 0. */
function cpuSecondsOf(name) {
  const note = path.join(SCRATCH, `${name}.times`);
  const times = fs.existsSync(note) ? [...fs.readFileSync(note, 'utf8').matchAll(/(\d+)m([\d.]+)/g)] : [];
  return Math.round(times.reduce((sum, [, minutes, seconds]) => sum + minutes * 60 + Number(seconds), 0));
}

async function execute(name) {
  const { needs = [], lane = 'setup', script, isMocha = lane === 'tests' } = STAGES[name];
  const blocker = (await Promise.all(needs.map(outcomeOf))).find(({ ok }) => !ok);
  if (blocker) {
    console.log(`not run ${name}, which needs ${blocker.name}`);
    return { name, ok: false, isBlocked: true };
  }
  return lanes[lane](async () => {
    const began = performance.now();
    console.log(`started ${name} (at ${secondsSince(0)} s)`);
    const lines = [NOTE_CPU_TIME, lane === 'checks' ? LOWER_PRIORITY : '', script];
    const args = ['-euo', 'pipefail', '-c', lines.join('\n')];
    // Tests take minutes and run one stage at a time, so their lines are shown as they come.
    const onLine = lane === 'tests' ? (line) => console.log(`${name} | ${line}`) : undefined;
    const env = { SCRATCH, STAGE: name };
    const { ok, output } = await capture('bash', args, { minutes: STAGE_MINUTES, env, onLine });
    console.log(
      `${ok ? 'passed ' : 'FAILED '} ${name} (in ${secondsSince(began)} s, with ${cpuSecondsOf(name)} s of CPU)`,
    );
    if (!onLine && output.trim()) console.log(output.trim().replace(/^/gm, `${name} | `));
    return { name, ok, output, counts: isMocha ? countsIn(output) : undefined };
  });
}

function outcomeOf(name) {
  if (!outcomes.has(name)) outcomes.set(name, execute(name));
  return outcomes.get(name);
}

await Promise.all((named.length > 0 ? named : Object.keys(STAGES)).map(outcomeOf));
const results = await Promise.all(outcomes.values());
const failed = results.filter(({ ok, isBlocked }) => !ok && !isBlocked);
const testRuns = results.filter(({ counts }) => counts);

for (const { name, output } of failed)
  console.log(
    `\n== ${name} failed, and ended with:\n${output.trim().split('\n').slice(-LAST_LINES).join('\n')}`,
  );
console.log(`\n== After ${secondsSince(0)} s`);
for (const { name, counts } of testRuns)
  console.log(`${name}: ${counts.passing} passing, ${counts.failing} failing`);
if (failed.length > 0) console.log(`CI failed at: ${failed.map(({ name }) => name).join(', ')}`);

// The other runs repeat tests of the main run, so their passes are not added. A stage that failed with no
// failing test counts as one failure. With no tests among the stages, the stages themselves are counted.
const { passing, pending } = (testRuns.find(({ name }) => name === 'tests') ?? testRuns[0])?.counts ?? {
  passing: results.filter(({ ok, output }) => ok && output !== undefined).length,
};
const failing = failed.reduce((sum, { counts }) => sum + (counts?.failing || 1), 0);
console.log(`${passing} passed, ${failing} failed${pending ? `, ${pending} skipped` : ''}`);
if (failed.length > 0) process.exitCode = 1;
