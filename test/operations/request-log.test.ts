import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { cache } from 'ravel';
import { captureLogs, serveOne } from '../support/app';
import { project } from '../support/folder';
import { runNode } from '../support/run';
import { gate, until } from '../support/wait';
import { connect, requestFor } from './sockets';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

async function logged(handler, params = {}) {
  const site = await serveOne('ALL', handler, { params: { 'request log': true, ...params } });
  const lines = captureLogs(site.app, 'info');
  const requests = (count) =>
    until(() => {
      const found = lines.filter(({ name }) => name === 'request');
      return found.length >= count && found;
    });
  return { ...site, lines, requests };
}

describe('the request log', () => {
  it('is off by default', async () => {
    const site = await logged(() => 'ok', { 'request log': undefined });
    assert.equal((await site.get('/x')).headers['x-request-id'], undefined);
    await site.app.close();
    assert.deepEqual(site.lines, []);
  });

  it('writes one line for a request, with its id and without its query', async () => {
    const site = await logged(() => ({ id: 1 }));
    const { headers } = await site.post('/x?token=secret', { headers: { 'x-forwarded-for': '203.0.113.9' } });
    await site.app.close();
    const [{ time, ms, message, ...line }, ...others] = site.lines;
    assert.match(headers['x-request-id'], UUID);
    assert.deepEqual(line, {
      level: 'info',
      name: 'request',
      requestId: headers['x-request-id'],
      method: 'POST',
      path: '/x',
      status: 201,
      ip: '203.0.113.9',
    });
    assert.equal(message, `POST /x 201 ${ms} ms`);
    assert.ok(Date.parse(time) > 0 && ms >= 0);
    assert.deepEqual(others, []);
  });

  it('keeps the id on errors and on paths that no route has', async () => {
    const site = await logged(() => Promise.reject(new Error('broken')));
    const ids = [];
    for (const path of ['/x', '/nowhere%s']) ids.push((await site.get(path)).headers['x-request-id']);
    const lines = (await site.requests(2)).map(({ requestId, status, path }) => [requestId, status, path]);
    assert.deepEqual(lines[0], [ids[0], 500, '/x']);
    assert.deepEqual([lines[1][0], lines[1][2]], [ids[1], '/nowhere%s']);
    assert.equal(site.lines.find(({ level }) => level === 'error').requestId, ids[0]);
  });

  it("gives each line its own request's id, through body reading and listeners", async () => {
    const [both, entered] = [gate(), []];
    const site = await logged(async function (ctx) {
      if (entered.push(ctx) === 2) {
        this.events.on('said', (text) => this.log.info('heard', text));
        both.open();
      }
      await both;
      this.log.info('said', ctx.request.body.id);
      this.events.emit('said', ctx.request.body.id);
    });
    const send = (id) => site.post('/x', { json: { id }, headers: { 'x-request-id': id } });
    await Promise.all([send('a'), send('b')]);
    await site.requests(2);
    site.app.log.info('outside');
    const own = site.lines.filter(({ name }) => name !== 'request');
    assert.deepEqual(own.map(({ message, requestId }) => `${message}: ${requestId}`).sort(), [
      'heard a: a',
      'heard b: b',
      'outside: undefined',
      'said a: a',
      'said b: b',
    ]);
  });

  it('keeps a sane incoming id, and replaces any other', async () => {
    const site = await logged(() => 'ok', { 'log level': 'none' });
    const idFor = async (given) =>
      (await site.get('/x', { headers: { 'x-request-id': given } })).headers['x-request-id'];
    for (const sane of ['req-123', 'Root=1-5759e988-bd862e3f', 'a'.repeat(128)])
      assert.equal(await idFor(sane), sane);
    for (const other of ['', 'a'.repeat(129), ['a', 'b']]) assert.match(await idFor(other), UUID);
    const odd = fc.constantFrom(...' \t"\'<>%{}\\,;é\u0085');
    await fc.assert(
      fc.asyncProperty(fc.stringMatching(/^\w{1,9}$/), odd, async (word, character) => {
        assert.match(await idFor(word + character + word), UUID);
      }),
      { seed: 4, numRuns: 30 },
    );
  });

  it('gives a cache hit its own id', async () => {
    const site = await serveOne('GET', () => 'ok', { decorators: [cache], params: { 'request log': true } });
    await site.get('/x', { headers: { 'x-request-id': 'miss' } });
    const { headers } = await site.get('/x', { headers: { 'x-request-id': 'hit' } });
    assert.deepEqual([headers['x-ravel-cache'], headers['x-request-id']], ['true', 'hit']);
  });

  it('marks a request whose client left', async () => {
    const [entered, release] = [gate(), gate()];
    const site = await logged(() => (entered.open(), release));
    const { socket } = await connect(site.port);
    socket.write(requestFor('/x'));
    await entered;
    socket.destroy();
    const [line] = await site.requests(1);
    release.open();
    assert.deepEqual([line.aborted, line.status], [true, undefined]);
    assert.match(line.message, /^GET \/x - .* \(aborted\)$/);
  });

  it("leaves out a whole URL's password, and cuts a long path", async () => {
    const site = await logged(() => 'ok');
    const { socket } = await connect(site.port);
    socket.write(requestFor('http://ann:secret@localhost/x?secret') + requestFor(`/${'y'.repeat(5000)}`));
    const [whole, long] = await site.requests(2);
    assert.deepEqual([whole.path, long.path.length], ['/x', 2048]);
    assert.doesNotMatch(JSON.stringify(site.lines), /secret/);
  });
});

describe("the request log's batches", () => {
  const endings = {
    'process.exit()': 'process.exit()',
    'an uncaught exception': "throw new Error('Oh no')",
    'a kill that follows an ordinary line': "process.kill(process.pid, 'SIGKILL')",
  };
  const scriptFor = (ending) => `
    const { writeNow, writeSoon } = require('./dist/lib/core/logging/output');
    writeSoon('one');
    console.log('two');
    writeSoon('three');
    ${ending.includes('SIGKILL') ? 'writeNow' : 'writeSoon'}('four é');
    ${ending}`;
  const ALL = 'one\ntwo\nthree\nfour é\n';

  for (const [name, ending] of Object.entries(endings)) {
    it(`keep every line, in order with other output, at ${name}`, async () => {
      assert.equal((await runNode(['--eval', scriptFor(ending)])).stdout, ALL);
    });
  }

  it('reach a file', async () => {
    const file = path.join(project({}), 'log');
    const parent = `require('child_process').spawnSync(process.execPath, ['--eval', process.env.SCRIPT], {
      stdio: ['ignore', require('fs').openSync(process.env.FILE, 'w'), 'inherit'],
    })`;
    await runNode(['--eval', parent], { env: { SCRIPT: scriptFor(''), FILE: file } });
    assert.equal(readFileSync(file, 'utf8'), ALL);
  });
});
