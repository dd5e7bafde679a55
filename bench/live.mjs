// node bench/live.mjs [--readers 1000] [--writes 20] [--seconds 10]
// Compares the server's CPU time for signed-in and for anonymous readers of a live list, at `writes` a second.
// Each signed-in reader is another user, whose session is in Redis and whose row is in PostgreSQL.
// It fails unless every reader gets every write.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { median, table } from './lib/report.mjs';
import { startServices } from './lib/services.mjs';

const number = (fallback) => ({ type: 'string', default: String(fallback) });
const { values: flags } = parseArgs({
  options: { readers: number(1000), writes: number(20), seconds: number(10) },
});
const [READERS, WRITES, SECONDS] = [flags.readers, flags.writes, flags.seconds].map(Number);
const [BATCH, WARM_UP_SECONDS, MOST_WAIT] = [20, 2, 30_000];

async function start(kind, { redis, postgres }) {
  const params = {
    'redis host': '127.0.0.1',
    'redis port': redis,
    'db options': postgres,
    'keygrip keys': ['bench'],
    'sync models': true,
  };
  const child = fork(new URL('apps/live.mjs', import.meta.url), [kind, JSON.stringify(params)], {
    execArgv: ['--expose-gc'],
  });
  const [{ port }] = await once(child, 'message');
  const url = `http://127.0.0.1:${port}`;
  return {
    url,
    ask: async (question) => (child.send(question), (await once(child, 'message'))[0]),
    stop: () => (child.kill('SIGKILL'), once(child, 'exit')),
    async newHeaders() {
      if (kind === 'anonymous') return {};
      const { headers } = await fetch(`${url}/sign-up`, { method: 'POST' });
      return {
        cookie: headers
          .getSetCookie()
          .map((cookie) => cookie.split(';', 1)[0])
          .join('; '),
      };
    },
  };
}

/** Opens a stream. The reader counts its events, and notes their times once it is given `arrivals`. */
async function openReader(server) {
  const request = http.get(`${server.url}/players/live`, {
    agent: false,
    headers: await server.newHeaders(),
  });
  const [response] = await once(
    request.on('error', () => {}),
    'response',
  );
  assert.equal(response.statusCode, 200);
  const reader = { count: 0, arrivals: undefined };
  let rest = '';
  response.setEncoding('utf8').on('error', () => {});
  response.on('data', (chunk) => {
    const frames = (rest + chunk).split('\n\n');
    rest = frames.pop();
    for (const frame of frames) {
      if (!frame.startsWith('event: created')) continue;
      reader.count++;
      reader.arrivals?.push(performance.now());
    }
  });
  return reader;
}

/** Writes at a steady rate, waits until every reader has had every write, and gives the times of the writes. */
async function write(server, headers, readers, seconds) {
  const [first, began, times] = [readers[0].count, performance.now(), []];
  const post = async () => {
    const response = await fetch(`${server.url}/players`, {
      method: 'POST',
      headers: { ...headers, 'content-type': 'application/json' },
      body: JSON.stringify({ name: 'ann' }),
    });
    assert.equal(response.status, 201, await response.text());
  };
  const answers = [];
  // No write waits for the one before, or a slow server would be given less to do.
  while (times.length < seconds * WRITES) {
    await sleep(Math.max(0, began + (times.length * 1000) / WRITES - performance.now()));
    times.push(performance.now());
    answers.push(post().catch((error) => error));
  }
  for (const error of await Promise.all(answers)) assert.ifError(error);
  for (
    const end = Date.now() + MOST_WAIT;
    readers.some(({ count }) => count !== first + times.length);
    await sleep(20)
  )
    assert.ok(Date.now() < end, 'A reader did not get every write.');
  return times;
}

async function measure(kind, settings) {
  const server = await start(kind, settings);
  try {
    const headers = await server.newHeaders();
    const empty = await server.ask('memory');
    const readers = [];
    while (readers.length < READERS) {
      const length = Math.min(BATCH, READERS - readers.length);
      readers.push(...(await Promise.all(Array.from({ length }, () => openReader(server)))));
    }
    await write(server, headers, readers, WARM_UP_SECONDS);
    const arrivals = (readers.at(-1).arrivals = []);
    const before = await server.ask('cpu');
    const times = await write(server, headers, readers, SECONDS);
    const after = await server.ask('cpu');
    return {
      cpu: (after.cpu - before.cpu) / 1000 / times.length,
      rate: (times.length - 1) / ((times.at(-1) - times[0]) / 1000),
      lookups: (after.lookups - before.lookups) / times.length,
      delay: median(times.map((time, at) => arrivals[at] - time)),
      heap: ((await server.ask('memory')).heap - empty.heap) / READERS / 1024,
    };
  } finally {
    await server.stop();
  }
}

const services = await startServices();
try {
  const anonymous = await measure('anonymous', services.settings);
  const signedIn = await measure('signed-in', services.settings);
  const cells = ({ cpu, rate, lookups, delay, heap }) => [
    cpu.toFixed(1),
    (cpu / anonymous.cpu).toFixed(2),
    ...[rate, lookups, delay, heap].map((value) => value.toFixed(0)),
  ];
  table(
    `${READERS.toLocaleString('en')} live readers at ${WRITES} writes a second (target: 3 times at most)`,
    [
      'Readers',
      'CPU a write, ms',
      'Times anonymous',
      'Writes/s',
      'Lookups a write',
      'Median delay, ms',
      'Heap each, KiB',
    ],
    [
      ['Anonymous', ...cells(anonymous)],
      ['Signed in', ...cells(signedIn)],
    ],
  );
} finally {
  await services.stop();
}
