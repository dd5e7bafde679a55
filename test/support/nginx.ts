import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { afterTest } from './cleanup';
import { client } from './client';
import { folder } from './folder';
import { isListening, until } from './wait';

const NGINX = '/usr/sbin/nginx';
const ADVICE = `${NGINX} is missing. Install it: apt-get install nginx.`;

/** Call it inside a `describe` whose tests need nginx. Without the binary they are skipped, or in CI fail. */
export function needsNginx() {
  before(function () {
    if (fs.existsSync(NGINX)) return;
    if (process.env.CI === 'true') throw new Error(ADVICE);
    console.warn(`Skipped: ${ADVICE}`);
    this.skip();
  });
}

/** Starts nginx on a loopback port, with the given `location` and `upstream` blocks. It gives a client for it. */
export async function startNginx(port, locations, upstreams = '') {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const root = folder({
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
      http { access_log off; ${temporary.join(' ')} ${upstreams} server { listen 127.0.0.1:${port}; ${locations} } }`,
  });
  const child = spawn(NGINX, ['-p', root, '-c', 'nginx.conf', '-e', 'stderr'], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  const exited = once(child, 'exit');
  afterTest(() => (child.kill('SIGKILL'), exited));
  await until(async () => child.exitCode !== null || (await isListening(port)), 20_000);
  if (child.exitCode !== null) throw new Error(`nginx did not start:\n${output}`);
  return client(port);
}
