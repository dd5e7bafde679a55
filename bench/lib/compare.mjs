// Measures apps side by side. The method is in README.md.
import { median, spread, table } from './report.mjs';
import { startServer } from './server.mjs';

const STARTS_A_ROUND = 4;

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
  const base = cpu['Fastify 5'] ?? cpu.Plain ?? Object.values(cpu).at(-1);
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
}

/** Sends one kind of work for some seconds. Each request that was answered must have stored its row. */
export async function load(server, kind, seconds, measureCpu) {
  const lines = await kind.lines(server.settings, seconds, server);
  const storedBefore = await kind.countStored?.(server);
  const endMeasurement = measureCpu?.();
  const sample = await server.load(lines, seconds);
  const databaseCpu = endMeasurement?.() / sample.requests;
  if (kind.countStored) {
    const stored = (await kind.countStored(server)) - storedBefore;
    if (stored < sample.requests) throw new Error(`${sample.requests} requests stored only ${stored} rows.`);
  }
  return { ...sample, databaseCpu };
}

export async function check(server, kind) {
  const lines = await kind.lines(server.settings, 1, server);
  for (const line of new Set([lines[0], lines.at(-1)])) await kind.check(server, line);
}

/**
 * Gives each app each kind of work, and prints a table for each kind. An app is `[file, settings?, its own
 * kind of work?]`. The result is the sample of every turn, by kind and then by app.
 *
 * Each round has new processes, since two of one app can differ by several percent. They take turns a second
 * at a time, so that a drift in the machine's speed touches all alike.
 */
export async function compare(kinds, apps, { rounds, seconds, warmUp, measureCpu }) {
  const samples = mapValues(kinds, () => mapValues(apps, () => []));

  for (let round = 0; round < rounds; round++) {
    const running = [];
    for (const name of round % 2 ? Object.keys(apps).toReversed() : Object.keys(apps)) {
      const [file, settings, ownKind] = apps[name];
      const server = await startServer(file, settings);
      running.push({ name, ownKind, server });
      const itsKinds = ownKind ? [ownKind] : Object.values(kinds);
      for (const kind of itsKinds) {
        await check(server, kind);
        await load(server, kind, Math.ceil(warmUp / itsKinds.length));
      }
    }
    for (const [heading, kind] of Object.entries(kinds)) {
      for (let turn = 0; turn < seconds; turn++) {
        for (const { name, ownKind, server } of running)
          samples[heading][name].push(await load(server, ownKind ?? kind, 1, measureCpu));
        running.reverse();
      }
      for (const { ownKind, server } of running) await check(server, ownKind ?? kind);
    }
    for (const { server } of running) await server.stop();
  }
  for (const heading of Object.keys(kinds)) report(heading, samples[heading], Boolean(measureCpu));
  return samples;
}

/** Starts the apps in turn, and gives each one's times to its first response, and its memory then. */
export async function compareStarts(apps, { rounds }) {
  const samples = mapValues(apps, () => []);
  for (let turn = 0; turn < rounds * STARTS_A_ROUND; turn++) {
    for (const [name, [file, settings]] of Object.entries(apps)) {
      const server = await startServer(file, settings);
      samples[name].push({ ms: server.startMs, rss: (await server.usage()).rss / 2 ** 20 });
      await server.stop();
    }
  }
  return samples;
}
