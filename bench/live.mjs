// node bench/models/live.mjs [--streams 1000]
// Opens live streams on loopback, checks that each gets every update, and reports the server's memory for each.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { parseArgs } from 'node:util';

const { values } = parseArgs({ options: { streams: { type: 'string', default: '1000' } } });
const STREAMS = Number(values.streams);
const [UPDATES, MOST_SECONDS] = [20, 120];
setTimeout(() => assert.fail(`Not done in ${MOST_SECONDS} s.`), MOST_SECONDS * 1000).unref();

// A process of its own, so that the readers' memory is not counted.
const server = fork(new URL('live-server.mjs', import.meta.url), { execArgv: ['--expose-gc'] });
const [port] = await once(server, 'message');
const url = `http://127.0.0.1:${port}/players`;

async function memory() {
  server.send('memory');
  return (await once(server, 'message'))[0];
}

async function open(count) {
  const readers = [];
  while (readers.length < count) {
    const [response] = await once(http.get(`${url}/live?level[gte]=1`, { agent: false }), 'response');
    assert.equal(response.statusCode, 200);
    readers.push(response.setEncoding('utf8').resume());
  }
  return readers;
}

function hearing(reader, wanted) {
  return new Promise((resolve) => {
    let text = '';
    reader.on('data', function read(chunk) {
      if ((text += chunk).includes(wanted)) resolve(reader.off('data', read));
    });
  });
}

/** The time from sending an update until the last reader has it. */
async function update(readers, level) {
  const heard = Promise.all(readers.map((reader) => hearing(reader, `"level":${level}}`)));
  const start = performance.now();
  const body = JSON.stringify({ level });
  const response = await fetch(`${url}/1`, {
    method: 'PATCH',
    body,
    headers: { 'content-type': 'application/json' },
  });
  assert.equal(response.status, 200);
  await heard;
  return performance.now() - start;
}

// The first streams load code, which is no cost of each.
const early = await open(20);
await update(early, 2);
const before = await memory();
const readers = await open(STREAMS);
const times = [];
for (let n = 0; n < UPDATES; n++) times.push(await update(readers, 3 + n));
const after = await memory();

const each = (key) => `${((after[key] - before[key]) / STREAMS / 1024).toFixed(1)} KiB`;
console.log(`All ${STREAMS} streams got each of ${UPDATES} updates.`);
console.log(
  `From an update to its last reader: ${times.sort((a, b) => a - b)[UPDATES >> 1].toFixed(1)} ms (median)`,
);
console.log(`Memory for each stream: ${each('heapUsed')} of heap, ${each('rss')} resident`);
for (const reader of [...early, ...readers]) reader.destroy();
server.disconnect();
