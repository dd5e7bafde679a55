// Runs test files in several mocha processes at once, and adds up their counts.
// Usage: node scripts/test.mjs [files and folders] [mocha's options]. TEST_JOBS sets the number of processes.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { capture, countsIn, queue } from './processes.mjs';
import { filesIn, folderOf, ROOT } from './project.mjs';
import { updateDist } from './update-dist.mjs';

/** The files of a batch share their database servers. Smaller batches spread better, but start more servers. */
const BATCH_SIZE = 6;
const BATCH_MINUTES = 12;
/** These run compilers and whole apps, so they take far longer than the size of their files suggests. */
const SLOW_FOLDERS = ['cli', 'examples', 'package', 'releases'];
/** Tests spend much of their time waiting, so one process more than there are cores keeps the cores busy. */
const JOBS = Number(process.env.TEST_JOBS) || Math.min(os.availableParallelism() + 1, 8);
/** A zone with a half-hour offset and daylight saving shows up any code that takes local time for UTC. */
const TZ = process.env.TZ ?? 'America/St_Johns';

function filesAt(place) {
  if (!fs.existsSync(path.resolve(ROOT, place))) {
    console.error(`There is no test file or folder ${place}.`);
    process.exit(1);
  }
  const relative = path.relative(ROOT, path.resolve(ROOT, place));
  return fs.statSync(path.join(ROOT, relative)).isDirectory() ? filesIn(relative, '.test.ts') : [relative];
}

const dealt = (files, count) =>
  Array.from({ length: count }, (_, batch) => files.filter((_, index) => index % count === batch));

/** Batches of files from one folder each. The slowest come first, so that the processes end together. */
function batchesOf(files) {
  const bytes = (batch) => batch.reduce((sum, file) => sum + fs.statSync(path.join(ROOT, file)).size, 0);
  const isSlow = ([file]) => SLOW_FOLDERS.includes(path.basename(path.dirname(file)));
  return [...new Set(files.map(path.dirname))]
    .flatMap((folder) => {
      const own = files.filter((file) => path.dirname(file) === folder);
      return dealt(own, Math.ceil(own.length / BATCH_SIZE));
    })
    .sort((a, b) => isSlow(b) - isSlow(a) || bytes(b) - bytes(a));
}

const args = process.argv.slice(2);
const firstOption = args.findIndex((arg) => arg.startsWith('-'));
const options = firstOption < 0 ? [] : args.splice(firstOption);
const files = [...new Set((args.length > 0 ? args : ['test']).flatMap(filesAt))];
if (!(await updateDist({ quick: true }))) process.exit(1);

const secondsSince = (time) => Math.round((performance.now() - time) / 1000);
const total = { passing: 0, pending: 0, failing: 0 };
const failures = [];

async function runBatch(batch) {
  const began = performance.now();
  const mocha = [path.join(folderOf('mocha'), 'bin/mocha.js'), ...batch, ...options];
  const { ok, output } = await capture(process.execPath, mocha, { minutes: BATCH_MINUTES, env: { TZ } });
  const counts = countsIn(output);
  // A process that crashed or hung has failed, though mocha counted no failure.
  if (!ok) counts.failing ||= 1;
  for (const name of Object.keys(total)) total[name] += counts[name];

  const [folder, ...others] = new Set(batch.map(path.dirname));
  const names = batch.map((file) => path.basename(file, '.test.ts')).join(', ');
  const title = others.length > 0 ? `${batch.length} files from ${batch[0]} on` : `${folder}: ${names}`;
  console.log(`${ok ? 'ok    ' : 'FAILED'} ${title} (${counts.passing} in ${secondsSince(began)} s)`);
  // Warnings, and advice about skipped tests, are whatever is left without mocha's dots and counts.
  const remarks = output.replace(/^ {2}\d+ (passing \(.*\)|pending)$|^[ .,]+$/gm, '').trim();
  if (remarks) console.log(remarks);
  if (!ok) failures.push(title);
}

const inTurn = queue(JOBS);
// With --grep few tests of each file run, and starting processes and servers would take most of the time.
const batches = options.includes('--grep') ? dealt(files, Math.min(JOBS, files.length)) : batchesOf(files);
await Promise.all(batches.map((batch) => inTurn(() => runBatch(batch))));

if (failures.length > 0) console.log(`\nThese failed, as shown above:\n${failures.join('\n')}`);
console.log(`\n  ${total.passing} passing (${secondsSince(0)}s)`);
if (total.pending > 0) console.log(`  ${total.pending} pending`);
if (total.failing > 0) console.log(`  ${total.failing} failing`);
if (total.failing > 0 || total.passing === 0) process.exitCode = 1;
