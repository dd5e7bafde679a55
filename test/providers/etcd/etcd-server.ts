import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { freePort, until } from '../../support/wait';

const ADVICE = 'etcd is not on PATH. Install it: apt-get install etcd-server, or brew install etcd.';

/** Call it inside a `describe` whose tests need etcd. Without the binary they are skipped, or in CI fail. */
export function needsEtcd() {
  before(function () {
    if (!spawnSync('etcd', ['--version']).error) return;
    if (process.env.CI === 'true') throw new Error(ADVICE);
    console.warn(`Skipped: ${ADVICE}`);
    this.skip();
  });
}

/** A self-signed certificate for 127.0.0.1, which serves as the authority, the server's and the client's. */
export function certificate() {
  const root = folder();
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => path.join(root, name));
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /O=test';
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...args.split(' '), ...names, '-out', cert, '-keyout', key], { stdio: 'pipe' });
  return { cert, key };
}

/** Starts an etcd on loopback, until the test ends. With `tls`, `secureHost` asks for a client certificate. */
export async function startEtcd(tls = undefined, attempt = 1) {
  const host = `http://127.0.0.1:${await freePort()}`;
  const peer = `http://127.0.0.1:${await freePort()}`;
  const secureHost = `https://127.0.0.1:${await freePort()}`;
  const flags = {
    'data-dir': path.join(folder(), 'data'),
    'listen-client-urls': tls ? `${host},${secureHost}` : host,
    'advertise-client-urls': host,
    'listen-peer-urls': peer,
    'initial-advertise-peer-urls': peer,
    'initial-cluster': `default=${peer}`,
    'bcrypt-cost': 4,
    ...(tls && {
      'cert-file': tls.cert,
      'key-file': tls.key,
      'trusted-ca-file': tls.cert,
      'client-cert-auth': true,
    }),
  };
  const child = spawn(
    'etcd',
    Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    { stdio: ['ignore', 'ignore', 'pipe'] },
  );
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  afterTest(() => isRunning() && Promise.all([once(child, 'exit'), child.kill('SIGKILL')]));
  await until(() => !isRunning() || /ready to serve client requests/.test(output), 30_000);
  if (!isRunning()) {
    // Another process may have taken one of the ports.
    if (attempt < 5) return startEtcd(tls, attempt + 1);
    throw new Error(`etcd did not start:\n${output}`);
  }

  async function call(method, body) {
    const response = await fetch(`${host}/v3/${method}`, { method: 'POST', body: JSON.stringify(body) });
    const text = await response.text();
    if (!response.ok) throw new Error(text);
  }
  await until(
    () =>
      call('kv/range', { key: 'AA==' }).then(
        () => true,
        () => false,
      ),
    30_000,
  );
  const base64 = (text) => Buffer.from(text).toString('base64');
  return {
    host,
    secureHost,
    call,
    put: (key, value) => call('kv/put', { key: base64(key), value: base64(value) }),
    freeze: () => void child.kill('SIGSTOP'),
  };
}
