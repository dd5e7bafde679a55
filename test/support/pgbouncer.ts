import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { afterTest } from './cleanup';
import { folder } from './folder';
import { freePort, isListening, until } from './wait';

const PGBOUNCER = '/usr/sbin/pgbouncer';
const ADVICE = `${PGBOUNCER} is missing. Install it: apt-get install pgbouncer.`;

/** Call it inside a `describe` whose tests need PgBouncer. Without the binary they are skipped, or in CI fail. */
export function needsPgBouncer() {
  before(function () {
    if (fs.existsSync(PGBOUNCER)) return;
    if (process.env.CI === 'true') throw new Error(ADVICE);
    console.warn(`Skipped: ${ADVICE}`);
    this.skip();
  });
}

/** Starts PgBouncer in transaction mode, with two connections to the test's own server. It gives the URL to use. */
export async function throughPgBouncer(direct) {
  const url = new URL(direct);
  const port = await freePort();
  const root = folder({
    users: `"${url.username}" ""`,
    'pgbouncer.ini': [
      '[databases]',
      `* = host=127.0.0.1 port=${url.port}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = trust',
      'auth_file = users',
      'pool_mode = transaction',
      'default_pool_size = 2',
      'server_round_robin = 1',
      'log_connections = 0',
      'log_disconnections = 0',
    ].join('\n'),
  });
  // PgBouncer refuses to run as root.
  fs.chmodSync(root, 0o755);
  const account = process.getuid?.() === 0 ? ['--user', 'nobody'] : [];
  const child = spawn(PGBOUNCER, [...account, 'pgbouncer.ini'], {
    cwd: root,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  const exited = once(child, 'exit');
  afterTest(() => (child.kill('SIGKILL'), exited));
  await until(async () => child.exitCode !== null || (await isListening(port)), 20_000);
  if (child.exitCode !== null) throw new Error(`PgBouncer did not start:\n${output}`);
  url.port = String(port);
  return { url: url.href };
}
