// node bench/statements.mjs [--scope] [case ...]
// Checks the deployed app's answers, and prints what one request of each case sends to the database and Redis.
import { parseArgs } from 'node:util';
import { CASES, prepareCases } from './lib/deployed-cases.mjs';
import { HelpDesk } from './lib/help-desk.mjs';
import { table } from './lib/report.mjs';
import { killServers } from './lib/server.mjs';
import { startServices } from './lib/services.mjs';
import { traceRequests } from './lib/trace.mjs';

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { scope: { type: 'boolean' } },
});
const chosen = positionals.length > 0 ? positionals : Object.keys(CASES);
if (chosen.some((name) => !Object.hasOwn(CASES, name))) {
  console.error(`The cases are: ${Object.keys(CASES).join(', ')}.`);
  process.exit(1);
}

function print(heading, { database, redis }) {
  console.log(`\n${heading}`);
  for (const [index, statements] of database.entries())
    console.log(`  ${index + 1}. ${statements.join('\n     ')}`);
  for (const commands of redis) console.log(`  Redis: ${commands.join('; ')}`);
}

const services = await startServices();
try {
  const helpDesk = new HelpDesk(services, options);
  const rows = [];
  for (const pair of new Set(chosen.map((name) => CASES[name].pair))) {
    const names = chosen.filter((name) => CASES[name].pair === pair);
    const { kinds, apps } = await prepareCases(helpDesk, names);
    const traces = {};
    for (const [name, app] of Object.entries(apps))
      traces[name] = await traceRequests(app, Object.values(kinds));
    for (const [index, title] of Object.keys(kinds).entries()) {
      const row = [title];
      for (const name of Object.keys(apps)) {
        const { database, redis } = traces[name][index];
        print(`${title}, on ${name}`, { database, redis });
        row.push(`${database.length} / ${database.flat().length} / ${redis.length}`);
      }
      rows.push(row);
    }
  }
  table('Database round trips / statements / Redis round trips', ['', 'Ravel', 'Fastify 5'], rows);
} finally {
  killServers();
  await services.stop();
}
