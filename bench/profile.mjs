// node bench/profile.mjs [flags] case ...
// Where a server's CPU time goes under one kind of work, for Ravel and for the app that it is compared with.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { check, load } from './lib/compare.mjs';
import { CASES, prepareCases } from './lib/deployed-cases.mjs';
import { HelpDesk } from './lib/help-desk.mjs';
import { AREAS, sharesOf } from './lib/profile-report.mjs';
import { table } from './lib/report.mjs';
import { killServers, leaveServerCore, startServer } from './lib/server.mjs';
import { startServices } from './lib/services.mjs';
import * as work from './lib/work.mjs';

const PLAIN_CASES = { 'plain-get': work.get, 'plain-post': work.post };
const NAMES = [...Object.keys(CASES), ...Object.keys(PLAIN_CASES)];

const { values: options, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    seconds: { type: 'string', default: '3' },
    'warm-up': { type: 'string', default: '4' },
    top: { type: 'string', default: '25' },
    save: { type: 'string' },
    'ravel-only': { type: 'boolean' },
    scope: { type: 'boolean' },
  },
});
const seconds = Number(options.seconds);
const warmUp = Number(options['warm-up']);
const top = Number(options.top);

function refuse(message) {
  console.error(message);
  process.exit(1);
}
if (chosen.length === 0 || chosen.some((name) => !NAMES.includes(name)))
  refuse(`Name some of: ${NAMES.join(', ')}.`);
if (![seconds, warmUp].every((value) => Number.isInteger(value) && value >= 1 && value <= 60))
  refuse('--seconds and --warm-up take 1 to 60.');
if (!Number.isInteger(top) || top < 0) refuse('--top takes a number of functions.');

/** Profiles one app. Its CPU for a request comes from a second without the profiler, which has a cost of its own. */
async function measure(kind, [file, settings]) {
  const server = await startServer(file, settings);
  await check(server, kind);
  await load(server, kind, warmUp);
  const { cpu } = await load(server, kind, 1);
  const lines = await kind.lines(server.settings, seconds, server);
  await server.usage('profile');
  await server.load(lines, seconds);
  const { profile } = await server.usage('profile');
  await server.stop();
  return { cpu, profile, ...sharesOf(profile) };
}

function report(name, results) {
  const all = Object.values(results);
  const rows = Object.keys(AREAS).map((area) => [
    area,
    ...all.map(({ areas, cpu }) => (areas[area] * cpu).toFixed(1)),
  ]);
  rows.push(['All', ...all.map(({ cpu }) => cpu.toFixed(1))]);
  table(`${name}: µs of the server's CPU for a request`, ['', ...Object.keys(results)], rows);
  if (top === 0) return;
  const percent = (share) => (100 * share).toFixed(1);
  for (const [app, { functions }] of Object.entries(results)) {
    const hottest = functions
      .slice(0, top)
      .map((each) => [percent(each.self), percent(each.withCallees), each.name]);
    table(`${name}: the hottest functions of ${app}`, ['Self %', 'With callees %', 'Function'], hottest);
  }
}

leaveServerCore();
const services = await startServices();
try {
  const helpDesk = new HelpDesk(services, options);
  for (const name of chosen) {
    const { kinds, apps } = PLAIN_CASES[name]
      ? { kinds: { name: PLAIN_CASES[name] }, apps: { Ravel: ['ravel.cjs'], 'Fastify 5': ['fastify.cjs'] } }
      : await prepareCases(helpDesk, [name]);
    const [kind] = Object.values(kinds);
    const results = {};
    for (const app of options['ravel-only'] ? ['Ravel'] : Object.keys(apps))
      results[app] = await measure(kind, apps[app]);
    report(name, results);
    if (options.save) {
      fs.mkdirSync(options.save, { recursive: true });
      fs.writeFileSync(path.join(options.save, `${name}.cpuprofile`), JSON.stringify(results.Ravel.profile));
    }
  }
} finally {
  killServers();
  await services.stop();
}
