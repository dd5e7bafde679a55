// Measures apps side by side. The method is in docs/performance.md.
import { median, spread, table } from './report.mjs';
import { startServer } from './server.mjs';

const WARM_UP_SECONDS = 2;

/** The median of the ratios of samples that were taken side by side. */
export const ratioOf = (samples, base) => median(samples.map((value, at) => value / base[at]));

export const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));

/** From each app's samples, each app's list of one figure. */
export const columnOf = (samples, key) => mapValues(samples, (list) => list.map((each) => each[key]));

function report(heading, samples, hasDatabase) {
  const [cpu, databaseCpu, rate, p99] = ['cpu', 'databaseCpu', 'rate', 'p99'].map((key) =>
    columnOf(samples, key),
  );
  const base = cpu['Fastify 5'] ?? cpu.Plain;
  table(
    heading,
    [
      '',
      'CPU µs a request',
      'CPU ratio',
      ...(hasDatabase ? ['Database CPU µs'] : []),
      'Requests a second',
      'p99 ms',
    ],
    Object.keys(samples).map((name) => [
      name,
      spread(cpu[name], 1),
      ratioOf(cpu[name], base).toFixed(2),
      ...(hasDatabase ? [median(databaseCpu[name]).toFixed(0)] : []),
      Math.round(median(rate[name])).toLocaleString('en'),
      median(p99[name]).toFixed(1),
    ]),
  );
  return cpu;
}

/**
 * Gives each app each kind of work, and prints a table for each kind. An app is `[file, settings?, its own
 * kind of work?]`. The result is the CPU of every turn, by kind and then by app.
 *
 * Each round has new processes, since two of one app can differ by several percent. They take turns a second
 * at a time, so that a drift in the machine's speed touches all alike.
 */
export async function compare(kinds, apps, { rounds, seconds, database }) {
  const samples = mapValues(kinds, () => mapValues(apps, () => []));

  async function load({ server, settings }, kind, length) {
    const lines = await kind.lines(settings, length);
    const endMeasurement = database?.measureCpu();
    const sample = await server.load(lines, length);
    return { ...sample, databaseCpu: endMeasurement?.() / sample.requests };
  }

  async function check({ server, settings }, kind) {
    const lines = await kind.lines(settings, 1);
    for (const line of new Set([lines[0], lines.at(-1)])) await kind.check(server, line);
  }

  for (let round = 0; round < rounds; round++) {
    const running = [];
    for (const name of round % 2 ? Object.keys(apps).toReversed() : Object.keys(apps)) {
      const [file, settings = {}, ownKind] = apps[name];
      const app = { name, settings, ownKind, server: await startServer(file, settings) };
      running.push(app);
      for (const kind of ownKind ? [ownKind] : Object.values(kinds)) {
        await check(app, kind);
        await load(app, kind, kind.warmUpSeconds ?? WARM_UP_SECONDS);
      }
    }
    for (const [heading, kind] of Object.entries(kinds)) {
      for (let turn = 0; turn < seconds; turn++) {
        for (const app of running) samples[heading][app.name].push(await load(app, app.ownKind ?? kind, 1));
        running.reverse();
      }
      for (const app of running) await check(app, app.ownKind ?? kind);
    }
    for (const { server } of running) await server.stop();
  }
  return Object.keys(kinds).map((heading) => report(heading, samples[heading], Boolean(database)));
}
