import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { afterTest } from './cleanup';
import { client } from './client';
import { folder } from './folder';
import { freePort, until } from './wait';

const APACHE = '/usr/sbin/apache2';
const MODULES = ['mpm_event', 'authz_core', 'proxy', 'proxy_http', 'cache', 'cache_socache', 'socache_shmcb'];
const ADVICE = `${APACHE} is missing. Install it: apt-get install apache2-bin.`;

/** Call it inside a `describe` whose tests need Apache. Without the binary they are skipped, or in CI fail. */
export function needsApache() {
  before(function () {
    if (fs.existsSync(APACHE)) return;
    if (process.env.CI === 'true') throw new Error(ADVICE);
    console.warn(`Skipped: ${ADVICE}`);
    this.skip();
  });
}

const configOf = (root, port, appPort) => `
ServerRoot "${root}"
DefaultRuntimeDir "${root}"
PidFile apache.pid
ErrorLog error.log
ServerName localhost
Listen 127.0.0.1:${port}
${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
User nobody
Group nogroup
ProxyPass / http://127.0.0.1:${appPort}/ disablereuse=on
CacheSocache shmcb
CacheEnable socache /
CacheHeader on
`;

/** Starts Apache on loopback as a cache, with its default rules, in front of a port. It gives a client for it. */
export async function startApacheCache(appPort) {
  for (let attempt = 1; ; attempt++) {
    const [root, port] = [folder({ 'error.log': '' }), await freePort()];
    const file = path.join(root, 'apache.conf');
    fs.writeFileSync(file, configOf(root, port, appPort));
    // In a process group of its own, because Apache stops its workers by signalling the whole group.
    const child = spawn(APACHE, ['-DFOREGROUND', '-f', file], {
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let output = '';
    child.stderr.on('data', (text) => (output += text));
    const isRunning = () => child.exitCode === null && child.signalCode === null;
    const stop = () => child.kill('SIGTERM');
    process.once('exit', stop);
    afterTest(async () => {
      process.off('exit', stop);
      if (isRunning()) await Promise.all([once(child, 'exit'), stop()]);
    });
    const log = () => fs.readFileSync(path.join(root, 'error.log'), 'utf8');
    await until(() => !isRunning() || log().includes('resuming normal operations'), 20_000);
    if (isRunning()) return client(port);
    // Another process may have taken the port.
    if (attempt === 3) throw new Error(`Apache did not start:\n${output}${log()}`);
  }
}
