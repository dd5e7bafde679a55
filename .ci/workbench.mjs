// What the checks of the packed tarball share: an empty folder, a shell, and a server in the background.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const require = createRequire(import.meta.url);
const START_MS = 180_000;

if (!process.argv[2]) throw new Error('Give the path of the packed tarball.');

/** A temporary folder, removed at the end. */
export const bench = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-ci-')));

/** Offers the checkout's SQLite binary to the install, as a release would be downloaded, to spare a compile. */
function offerSqliteBinary() {
  const { version } = require('better-sqlite3/package.json');
  const home = path.dirname(require.resolve('better-sqlite3/package.json'));
  const binary = 'build/Release/better_sqlite3.node';
  if (!fs.existsSync(path.join(home, binary))) return {};
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}`;
  execFileSync('tar', ['-czf', path.join(bench, `${name}.tar.gz`), '-C', home, binary]);
  return { npm_config_better_sqlite3_local_prebuilds: bench };
}

// Under a new path, so that npx can't answer from an earlier tarball in its cache.
const tarball = path.join(bench, 'ravel.tgz');
fs.copyFileSync(process.argv[2], tarball);

const env = {
  ...process.env,
  ...offerSqliteBinary(),
  RAVEL: tarball,
  RAVEL_HOST: '127.0.0.1',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_loglevel: 'error',
  npm_config_prefer_offline: 'true',
  npm_config_legacy_peer_deps: 'false',
};

/** Removes what npx installed for this run's tarball. */
export function forgetNpxCopy() {
  const cache = path.join(
    execFileSync('npm', ['config', 'get', 'cache'], { encoding: 'utf8' }).trim(),
    '_npx',
  );
  for (const name of fs.existsSync(cache) ? fs.readdirSync(cache) : []) {
    const manifest = path.join(cache, name, 'package.json');
    if (fs.existsSync(manifest) && fs.readFileSync(manifest, 'utf8').includes(path.basename(bench))) {
      fs.rmSync(path.dirname(manifest), { recursive: true, force: true });
    }
  }
}

const servers = new Set();
process.on('exit', () => {
  for (const { pid } of servers) process.kill(-pid, 'SIGKILL');
  forgetNpxCopy();
  fs.rmSync(bench, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** Runs a shell command, and gives its output. It throws if the command fails. */
export function sh(cwd, command, variables = {}) {
  console.log(`$ ${command}`);
  const { status, stdout, stderr } = spawnSync('sh', ['-ec', command], {
    cwd,
    env: { ...env, ...variables },
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(`${command} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a server on `PORT` or a free port, and waits until it is ready. `stop` resolves to its exit code. */
export async function serve(cwd, command, variables = {}) {
  console.log(`$ ${command} &`);
  const port = variables.PORT ?? (await freePort());
  const child = spawn('sh', ['-c', command], {
    cwd,
    env: { ...env, ...variables, PORT: port },
    stdio: ['ignore', 'pipe', 'inherit'],
    detached: true,
  });
  child.stdout.pipe(process.stdout);
  servers.add(child);
  // 'close' also waits for the processes below it, which hold its output open.
  const closed = once(child, 'close').finally(() => servers.delete(child));

  const host = `127.0.0.1:${port}`;
  const deadline = Date.now() + START_MS;
  while (!(await fetch(`http://${host}/health/ready`).catch(() => undefined))?.ok) {
    if (!servers.has(child) || Date.now() > deadline) throw new Error(`${command} did not become ready.`);
    await sleep(100);
  }
  const stop = async () => {
    process.kill(-child.pid, 'SIGTERM');
    return (await closed)[0];
  };
  return { host, stop };
}
