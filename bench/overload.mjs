// node bench/overload.mjs [--seconds 8]. What an app still answers when it is asked for more than its database can do.
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { require } from 'tsx/cjs/api';
import { median, table } from './lib/report.mjs';
import { leaveServerCore, startServer } from './lib/server.mjs';

const { values } = parseArgs({ options: { seconds: { type: 'string', default: '8' } } });
const seconds = Number(values.seconds);
if (!(seconds >= 4 && seconds <= 60)) {
  console.error('--seconds takes 4 to 60.');
  process.exit(1);
}

/** Both apps have a pool of 10, and each transaction sleeps in the database for this long. */
const WORK_SECONDS = 0.2;
const CAPACITY = 10 / WORK_SECONDS;
/** The milliseconds after which a client hangs up. */
const PATIENCE = 2000;
const APPS = { Ravel: 'ravel.cjs', 'Fastify 5, pg.Pool': 'fastify.cjs' };

/** Sends one request, and resolves to its status, or to 'left', with the time that it took. */
function ask(port) {
  const sentAt = performance.now();
  return new Promise((resolve) => {
    const end = (status) => resolve({ status, sentAt, ms: performance.now() - sentAt });
    const signal = AbortSignal.timeout(PATIENCE);
    http
      .request({ host: '127.0.0.1', port, method: 'POST', path: '/slow', agent: false, signal })
      .on('response', (response) => end(response.resume().statusCode))
      .on('error', (error) => end(signal.aborted ? 'left' : error.code))
      .end();
  });
}

/** Clients arrive at a fixed rate, whatever became of those before them. wrk's would wait, and so hide the overload. */
async function offer(port, perSecond) {
  const began = performance.now();
  const sent = [];
  while (sent.length < perSecond * seconds) {
    const due = Math.min(((performance.now() - began) / 1000) * perSecond, perSecond * seconds);
    while (sent.length < due) sent.push(ask(port));
    await sleep(2);
  }
  const outcomes = await Promise.all(sent);
  const odd = outcomes.find(({ status }) => ![204, 503, 'left'].includes(status));
  if (odd) throw new Error(`A request ended with ${odd.status}.`);
  // The first clients meet an empty queue, and the last are served after the load has stopped.
  const isSteady = (time) => time >= began + PATIENCE && time < began + seconds * 1000;
  return outcomes.filter(({ sentAt, ms }) => isSteady(sentAt + ms));
}

function rowOf(outcomes) {
  const those = (wanted) => outcomes.filter(({ status }) => status === wanted);
  const rate = (list) => (list.length / (seconds - PATIENCE / 1000)).toFixed(0);
  const time = (list) => (list.length > 0 ? median(list.map(({ ms }) => ms)).toFixed(0) : '');
  return [rate(those(204)), time(those(204)), rate(those(503)), time(those(503)), rate(those('left'))];
}

leaveServerCore();
const { launch } = require('../test/support/databases-servers.ts', import.meta.url);
const postgres = await launch('postgres');
const rows = [];
try {
  for (const times of [1, 2, 10]) {
    for (const [name, file] of Object.entries(APPS)) {
      const server = await startServer(file, {
        postgres: postgres.url(),
        collections: 1,
        slow: WORK_SECONDS,
      });
      await Promise.all(Array.from({ length: 10 }, () => ask(server.port)));
      rows.push([`${times}×`, name, ...rowOf(await offer(server.port, CAPACITY * times))]);
      await server.stop();
    }
  }
} finally {
  await postgres.discard();
}
table(
  `A database that can do ${CAPACITY} transactions a second, and clients that wait ${PATIENCE / 1000} s`,
  [
    'Load',
    '',
    'Answered a second',
    'Median ms',
    'Refused a second',
    'Median ms to a refusal',
    'Gave up a second',
  ],
  rows,
);
