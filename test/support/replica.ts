import { client } from './client';
import { project } from './folder';
import { startNode } from './run';
import { until } from './wait';

/**
 * Starts an app in a process of its own, which is killed when the test ends.
 *
 * `source` is CommonJS that registers the app's parts. It has `Ravel`, `app`, and `report(value)`, whose
 * values fill `reports` here. The result is a client for the app, with `startNode`'s `child` and `exited`.
 */
export async function startReplica(source, { params = {}, env = {}, packages = [] } = {}) {
  const settings = {
    'keygrip keys': ['test key'],
    'log level': 'none',
    port: 0,
    host: '127.0.0.1',
    ...params,
  };
  const main = `
    const Ravel = require('ravel');
    const app = new Ravel();
    const report = (value) => console.log('report ' + JSON.stringify(value));
    {
      ${source}
    }
    for (const [name, value] of Object.entries(${JSON.stringify(settings)})) app.set(name, value);
    app.start().then(() => console.log('port ' + app.server.address().port));`;
  const running = startNode(['main.js'], { cwd: project({ 'main.js': main }, packages), env });
  const { child, exited } = running;

  const reports = [];
  let read = 0;
  child.stdout.on('data', () => {
    const end = running.stdout.lastIndexOf('\n') + 1;
    for (const [, json] of running.stdout.slice(read, end).matchAll(/^report (.*)$/gm))
      reports.push(JSON.parse(json));
    read = end;
  });
  const [, port] = await until(() => {
    if (child.exitCode !== null) throw new Error(`The replica ended as it started: ${running.stderr}`);
    return /^port (\d+)\n/m.exec(running.stdout);
  }, 15_000);

  return {
    ...client(Number(port)),
    child,
    exited,
    reports,
    output: () => running.stdout + running.stderr,
    /** Sends the signal, and resolves to `{ code, signal, stdout, stderr }` once the process has ended. */
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return exited;
    },
  };
}
