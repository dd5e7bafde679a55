import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { PostgresProvider } from 'ravel/providers/postgres';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { databaseServer, needsDatabase, primaryAndStandby, sql } from '../../support/databases';
import { folder } from '../../support/folder';
import { failureOf, freePort, until } from '../../support/wait';

const urlOf = (ports, query = '') =>
  `postgres://postgres@${ports.map((port) => `127.0.0.1:${port}`).join()}/postgres?${query}`;

function connectTo(options) {
  let provider;
  const { db } = createApp({
    setup: (app) => (provider = new PostgresProvider(app)),
    params: { 'postgres options': options },
  });
  const run = (text) => db.scoped(() => sql(db.current(), text));
  return { db, provider, run, port: async () => (await run('select inet_server_port() as port'))[0].port };
}

/** Starts a TCP server on loopback, and gives its port. */
async function listen(onSocket) {
  const sockets = [];
  const server = net.createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}

describe('a PostgreSQL URL with several hosts', function () {
  this.timeout(120_000);
  needsDatabase('postgres');

  it('leads to the kind of server that it asks for, and follows a failover', async () => {
    const { primary, standby } = await primaryAndStandby();
    const down = await freePort();
    const cases = [
      ['any', [down, standby.port, primary.port], standby],
      ['read-write', [standby.port, down, primary.port], primary],
      ['primary', [standby.port, primary.port], primary],
      ['read-only', [primary.port, standby.port], standby],
      ['standby', [primary.port, standby.port], standby],
      ['prefer-standby', [primary.port, standby.port], standby],
      ['prefer-standby', [down, primary.port], primary],
    ];
    for (const [target, ports, server] of cases)
      assert.equal(
        await connectTo(urlOf(ports, `target_session_attrs=${target}`)).port(),
        server.port,
        target,
      );
    const error = await failureOf(connectTo(urlOf([standby.port], 'target_session_attrs=read-write')).port);
    assert.equal(error.status, 503);
    assert.match(error.cause.message, /target_session_attrs=read-write/);

    const site = connectTo(urlOf([primary.port, standby.port], 'target_session_attrs=read-write'));
    await site.run('create table numbers as select 1 as n');
    await standby.catchUp();

    // The old primary stays up, and refuses writes.
    await primary.query('alter system set default_transaction_read_only = on');
    await primary.query('select pg_reload_conf()');
    await until(async () => (await site.run('show transaction_read_only'))[0].transaction_read_only === 'on');
    await assert.rejects(site.run('insert into numbers values (2)'), { status: 503 });
    await assert.rejects(site.provider.ping());
    await standby.promote();
    await site.provider.ping();
    await site.run('insert into numbers values (3)');
    await primary.stop();
    await site.run('insert into numbers values (4)');
    assert.deepEqual(await standby.query('select n from numbers order by n'), [{ n: 1 }, { n: 3 }, { n: 4 }]);
  });

  it('gets past a silent host within acquireTimeout, and does not wait for it again', async () => {
    const { port } = await databaseServer('postgres');
    let attempts = 0;
    const silent = await listen(() => attempts++);
    const site = connectTo(urlOf([silent, port], 'acquireTimeout=3000&maxUses=1'));
    assert.deepEqual([await site.port(), await site.port(), attempts], [port, port, 1]);
  });

  it('tries no further host after a refused login', async () => {
    const { port } = await databaseServer('postgres');
    let attempts = 0;
    const next = await listen(() => attempts++);
    const error = await failureOf(connectTo(urlOf([port, next]).replace('postgres@', 'stranger@')).port);
    assert.deepEqual([error.cause.code, attempts], ['28000', 0]);
  });
});

describe('TLS to PostgreSQL', () => {
  needsDatabase('postgres');

  /** Puts TLS before the test's server, with a certificate for one name. It gives a URL and the certificate's file. */
  async function withCertificateFor(name) {
    const { port } = await databaseServer('postgres');
    const root = folder();
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test';
    const args = `${request} -addext subjectAltName=${name} -out cert -keyout key`;
    execFileSync('openssl', args.split(' '), { cwd: root, stdio: 'ignore' });
    const [cert, key] = ['cert', 'key'].map((file) => fs.readFileSync(path.join(root, file)));
    const front = await listen(async (socket) => {
      await once(socket, 'data');
      socket.write('S');
      const near = new tls.TLSSocket(socket, { isServer: true, cert, key }).on('error', () => {});
      const far = net.connect(port, '127.0.0.1').on('error', () => {});
      near.on('close', () => far.destroy());
      near.pipe(far).pipe(near);
    });
    return { url: urlOf([front]), cert, file: path.join(root, 'cert') };
  }

  it('checks the certificate against the address in the URL', async () => {
    const { port } = await databaseServer('postgres');
    const right = await withCertificateFor('IP:127.0.0.1');
    assert.equal(await connectTo(`${right.url}sslmode=verify-full&sslrootcert=${right.file}`).port(), port);
    assert.equal(await connectTo({ url: `${right.url}ssl=require`, ssl: { ca: right.cert } }).port(), port);
    const wrong = await withCertificateFor('DNS:localhost');
    const error = await failureOf(
      connectTo(`${wrong.url}sslmode=verify-full&sslrootcert=${wrong.file}`).port,
    );
    assert.equal(error.cause.code, 'ERR_TLS_CERT_ALTNAME_INVALID');
  });

  it('never falls back to plain text', async () => {
    const { port } = await databaseServer('postgres');
    for (const query of ['sslmode=verify-full', 'ssl=require']) {
      const error = await failureOf(connectTo(urlOf([port], query)).port);
      assert.match(error.cause.message, /does not support SSL/);
    }
  });
});
