// What tenants cost: beside a condition by hand, under row security, and beside a large tenant.
import { check, columnOf, compare, ratioOf } from '../lib/compare.mjs';
import { deployedWork } from '../lib/deployed-work.mjs';
import { median, table } from '../lib/report.mjs';
import { startServer } from '../lib/server.mjs';
import { traceRequests } from '../lib/trace.mjs';

const PAGING_MS = 6000;

async function besideScope(run, helpDesk, work) {
  const apps = {
    '`@tenant`': await helpDesk.app('ravel.cjs'),
    '`scope`': await helpDesk.app('ravel.cjs', { scope: true }),
  };
  const kinds = { "A tenant's GET by id": work.get, "A tenant's list of 20": work.list };
  const samples = await compare(kinds, apps, { ...run, measureCpu: helpDesk.measureCpu });
  for (const title of Object.keys(kinds))
    run.target(
      `${title}, to the condition by hand`,
      ratioOf(...Object.values(columnOf(samples[title], 'cpu'))),
      1.05,
    );
}

async function besideCrowd(run, helpDesk, work) {
  const servers = [];
  for (const database of ['desk_crowded', 'desk_alone']) {
    const server = await startServer(...(await helpDesk.app('ravel.cjs', {}, database)));
    await check(server, work.list);
    servers.push(server);
  }
  // One request at a time, so that the database's time is part of the figure.
  const times = servers.map(() => []);
  const [line] = work.list.lines();
  const end = performance.now() + PAGING_MS;
  while (performance.now() < end) {
    for (const [index, server] of servers.entries()) {
      const began = performance.now();
      const { status } = await server.send(line);
      times[index].push(performance.now() - began);
      if (status !== 200) throw new Error(`A page got ${status}.`);
    }
  }
  for (const server of servers) await server.stop();
  table(
    "A small tenant's page of 20, in ms",
    ['Beside a tenant with a million rows', 'Without that tenant'],
    [times.map((list) => median(list).toFixed(2))],
  );
  run.target("A small tenant's page beside a million rows, to one without", ratioOf(...times), 1.05);
}

async function underRowSecurity(run, helpDesk, work) {
  const kinds = { 'GET by id': work.get, 'A list of 20': work.list, POST: work.post };
  const countRoundTrips = async (...settings) => {
    const traces = await traceRequests(await helpDesk.app('ravel.cjs', ...settings), Object.values(kinds));
    return traces.map(({ database }) => database.length);
  };
  const plain = await countRoundTrips();
  const secured = await countRoundTrips({ rowSecurity: true }, 'desk_secured');
  table(
    "Round trips to PostgreSQL, with the user's",
    ['', 'Without row security', 'With it'],
    Object.keys(kinds).map((title, index) => [title, String(plain[index]), String(secured[index])]),
  );
  const worst = Math.max(...secured.map((trips, index) => trips / plain[index]));
  run.target('Round trips with row security, to those without', worst, 1);
}

export async function tenants(run) {
  const helpDesk = await run.helpDesk();
  const work = deployedWork(helpDesk);
  for (const measure of [besideScope, besideCrowd, underRowSecurity]) await measure(run, helpDesk, work);
}
