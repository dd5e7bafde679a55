// The deployed app, beside the same app by hand.
import { columnOf, compare, compareStarts, ratioOf } from '../lib/compare.mjs';
import { CASES, prepareCases } from '../lib/deployed-cases.mjs';
import { median, table } from '../lib/report.mjs';

const MAIN_TARGETS = { get: 1.1, list: 1.1, post: 1.25 };
const VARIANT_TARGET = 1.3;

const toFastify = (column, name = 'Ravel') => ratioOf(column[name], column['Fastify 5']);

/** Prints a row for each measure and a column for each app. A measure is each app's list of figures. */
function summarise(heading, measures) {
  const names = Object.keys(Object.values(measures)[0]);
  const cell = (column, name) => `${median(column[name]).toFixed(0)} (${toFastify(column, name).toFixed(2)})`;
  const rows = Object.entries(measures).map(([title, column]) => [
    title,
    ...names.map((name) => cell(column, name)),
  ]);
  table(`${heading}, with ratios to Fastify 5`, ['', ...names], rows);
}

const cpuMeasures = (samples) =>
  Object.fromEntries(Object.entries(samples).map(([title, each]) => [`${title}, µs`, columnOf(each, 'cpu')]));

/** Measures cases that share a pair of apps, and gives the samples by title. */
async function measure(run, names) {
  const helpDesk = await run.helpDesk();
  const { kinds, apps } = await prepareCases(helpDesk, names);
  const measureCpu = CASES[names[0]].pair === 'mysql' ? undefined : helpDesk.measureCpu;
  return compare(kinds, apps, { ...run, measureCpu });
}

function judge(run, samples, most) {
  for (const [title, each] of Object.entries(samples))
    run.target(title, toFastify(columnOf(each, 'cpu')), most);
}

export async function deployed(run) {
  const helpDesk = await run.helpDesk();
  const { kinds, apps } = await prepareCases(helpDesk, Object.keys(MAIN_TARGETS));
  if (!run.quick) {
    apps['Fastify 5, tuned'] = await helpDesk.app('fastify.cjs', { tuned: true });
    apps['NestJS 12, Drizzle'] = await helpDesk.app('nest.mjs');
  }
  const starts = columnOf(await compareStarts(apps, run), 'ms');
  const samples = await compare(kinds, apps, { ...run, measureCpu: helpDesk.measureCpu });
  // POST comes last, so by its turns each process has done every kind of work.
  const memory = columnOf(samples.POST, 'rss');

  summarise('The deployed app', {
    ...cpuMeasures(samples),
    'Start, ms': starts,
    'Memory under load, MiB': memory,
  });
  for (const [name, most] of Object.entries(MAIN_TARGETS)) {
    const { title } = CASES[name];
    run.target(title, toFastify(columnOf(samples[title], 'cpu')), most);
  }
  run.target('Start', toFastify(starts), 1.3);
  run.target('Memory under load', toFastify(memory), 1.1);
}

export async function cliffs(run) {
  const samples = {};
  const sets = [['override', 'include', 'session', 'transaction', 'idempotent'], ['job'], ['row-security']];
  try {
    for (const names of sets) {
      const measured = await measure(run, names);
      judge(run, measured, VARIANT_TARGET);
      Object.assign(samples, measured);
    }
  } finally {
    if (Object.keys(samples).length > 0) summarise('One thing changed', cpuMeasures(samples));
  }
}

export async function mysql(run) {
  summarise('On MySQL', cpuMeasures(await measure(run, ['mysql-get', 'mysql-list', 'mysql-post'])));
}

export async function updates(run) {
  judge(run, await measure(run, ['patch', 'delete']), 1.25);
}
