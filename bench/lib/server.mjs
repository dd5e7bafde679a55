import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const [SERVER_CORE, LOAD_CORE] = ['0', '1'];
const CONNECTIONS = 50;
const START_TIMEOUT = 30_000;
const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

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

/** Starts an app on its own core, and resolves once it has answered a request. */
export async function startServer(file, settings = {}, nodeOptions = []) {
  const port = await freePort();
  const began = performance.now();
  const child = spawn(...onServerCore(...nodeOptions, appFile(file), JSON.stringify({ ...settings, port })), {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    env: { ...process.env, NODE_ENV: 'production' },
  });
  running.add(child);
  const headers = {};

  /** Sends one request, written as for load.lua. */
  async function send(line) {
    const [, method, url, body] = /^(\w+) (\S+) ?(.*)$/.exec(line);
    const all = { ...headers, ...(body && { 'content-type': 'application/json' }) };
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
    if (failed > 0 || requests === 0) throw new Error(`${file}: ${failed} of ${requests} requests failed`);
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
  }

  while (!(await send('GET /c0/1').catch(() => false))) {
    if (child.exitCode !== null || performance.now() - began > START_TIMEOUT)
      throw new Error(`${file} did not start`);
    await sleep(1);
  }
  return { startMs: performance.now() - began, port, headers, send, usage, load, stop };
}
