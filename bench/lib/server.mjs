import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const [SERVER_CORE, LOAD_CORE] = ['0', '1'];
const CONNECTIONS = 50;
const START_TIMEOUT = 60_000;
const running = new Set();
const logFolder = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-bench-'));
process.on('exit', () => {
  killServers();
  fs.rmSync(logFolder, { recursive: true, force: true });
});
// Without a listener, a signal would end the process before it had stopped its servers.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/** Ends the apps that a failed measurement left running. */
export function killServers() {
  for (const child of running) child.kill('SIGKILL');
  running.clear();
}

/** Moves this process to the load's core, and with it wrk, Redis and PostgreSQL, which it starts. */
export function leaveServerCore() {
  execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', LOAD_CORE, String(process.pid)]);
}

export const appFile = (name) => path.join(import.meta.dirname, '../apps', name);
export const onServerCore = (...args) => ['taskset', ['--cpu-list', SERVER_CORE, process.execPath, ...args]];

async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Fails unless the log has a line of JSON for each request that was served. */
function checkLog(logFile, requests) {
  const lines = fs.readFileSync(logFile, 'latin1').trimEnd().split('\n');
  const logged = lines.filter((line) => line.includes('"status":'));
  if (logged.length < requests) throw new Error(`Only ${logged.length} of ${requests} requests were logged.`);
  if (requests > 0) JSON.parse(logged.at(-1));
}

/**
 * Starts an app on its own core, and resolves once it has answered `settings.firstRequest`. Its standard
 * output goes to a file, which must hold every request at the end if `settings.logs` is set.
 */
export async function startServer(file, settings = {}, nodeOptions = []) {
  const port = await freePort();
  const logFile = path.join(logFolder, `${port}.log`);
  const log = fs.openSync(logFile, 'w');
  const began = performance.now();
  const child = spawn(...onServerCore(...nodeOptions, appFile(file), JSON.stringify({ ...settings, port })), {
    stdio: ['ignore', log, 'inherit', 'ipc'],
    env: { ...process.env, NODE_ENV: 'production' },
  });
  running.add(child);
  fs.closeSync(log);
  const headers = {};
  let served = 0;

  const endOfLog = () => fs.readFileSync(logFile, 'utf8').slice(-2000);

  /** Sends one request, written as for load.lua. */
  async function send(line) {
    const [first, ...headerLines] = line.split('\n');
    const [, method, url, body] = /^(\w+) (\S+) ?(.*)$/.exec(first);
    const all = { ...headers, ...Object.fromEntries(headerLines.map((each) => each.split(': '))) };
    if (body) all['content-type'] = 'application/json';
    const request = http.request({ host: '127.0.0.1', port, method, path: url, headers: all, agent: false });
    const [response] = await once(request.end(body), 'response');
    return {
      status: response.statusCode,
      headers: response.headers,
      text: String(Buffer.concat(await response.toArray())),
    };
  }

  /** The server's own count of CPU microseconds, and its memory. */
  async function usage(question = 'usage') {
    child.send(question);
    return (await once(child, 'message'))[0];
  }

  async function load(lines, seconds) {
    const before = await usage();
    const { stdout } = await promisify(execFile)('wrk', [
      ...[
        '-t1',
        `-c${CONNECTIONS}`,
        `-d${seconds}s`,
        '--timeout',
        '10s',
        '-s',
        path.join(import.meta.dirname, 'load.lua'),
      ],
      ...Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
      ...[`http://127.0.0.1:${port}`, '--', ...lines],
    ]);
    const after = await usage();
    const { requests, microseconds, p99, failed } = JSON.parse(stdout.trim().split('\n').at(-1));
    if (failed > 0 || requests === 0)
      throw new Error(`${file}: ${failed} of ${requests} requests failed.\n${endOfLog()}`);
    served += requests;
    return {
      requests,
      cpu: (after.cpu - before.cpu) / requests,
      rate: (requests / microseconds) * 1e6,
      p99: p99 / 1000,
      rss: after.rss / 2 ** 20,
    };
  }

  async function stop() {
    running.delete(child);
    await Promise.all([once(child, 'exit'), child.disconnect()]);
    if (settings.logs) checkLog(logFile, served);
    fs.rmSync(logFile);
  }

  let first;
  while (!first) {
    if (child.exitCode !== null || performance.now() - began > START_TIMEOUT)
      throw new Error(`${file} did not start.\n${endOfLog()}`);
    first = await send(settings.firstRequest ?? 'GET /c0/1').catch(() => sleep(1));
  }
  if (first.status !== 200) throw new Error(`${file} began with a ${first.status}.\n${endOfLog()}`);
  return { startMs: performance.now() - began, port, settings, headers, send, usage, load, stop };
}
