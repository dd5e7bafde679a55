import assert from 'node:assert/strict';
import fs from 'node:fs';
import { EtcdConfig } from 'ravel/providers/etcd';
import sinon from 'sinon';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { failureOf, freePort } from '../../support/wait';
import { certificate, needsEtcd, startEtcd } from './etcd-server';

function appOn(host, options = {}, { params = {}, rc = {} } = {}) {
  return createApp({
    root: folder({ '.ravelrc.json': JSON.stringify(rc) }),
    params: { 'config etcd host': host, 'config etcd options': options, ...params },
    setup(app) {
      new EtcdConfig(app);
      app.registerParameter('page size', false, 10);
      for (const name of ['a', 'b', 'c', 'd']) app.registerParameter(name);
    },
  });
}
const pageSize = async (...args) => (await appOn(...args).init()).get('page size');
const refusal = async (...args) => (await failureOf(() => appOn(...args).init())).message;

describe('EtcdConfig', function () {
  this.timeout(60_000);
  needsEtcd();

  it('ranks below the environment and above the rc file, and converts text', async () => {
    const etcd = await startEtcd();
    for (const name of ['a', 'b', 'c']) await etcd.put(`/ravelrc/${name}`, 'café $HOME\n');
    await etcd.put('/ravelrc/d', '');
    await etcd.put('/ravelrc/page size', '25');
    await etcd.put('/ravelrc-staging/other', '1');
    const stub = sinon.stub(process, 'env').value({ ...process.env, RAVEL_B: 'variable' });
    afterTest(() => stub.restore());
    const params = { a: 'code', 'config etcd prefix': '/ravelrc' };
    const app = await appOn(etcd.host, {}, { params, rc: { c: 'file', d: 'file' } }).init();
    const values = ['a', 'b', 'c', 'd', 'page size'].map((name) => app.get(name));
    assert.deepEqual(values, ['code', 'variable', 'café $HOME', 'file', 25]);
  });

  it('fails init() for an unknown key or a bad value, naming it', async () => {
    const etcd = await startEtcd();
    await etcd.put('/ravelrc/page sise', '1');
    assert.match(await refusal(etcd.host), /etcd sets 'page sise'.*'page size'/);
    await etcd.put('/ravelrc/page size', 'many');
    assert.match(await refusal(etcd.host), /'page size' from etcd must be a number/);
    await etcd.put('/ravelrc/a', Buffer.from([0xff]));
    assert.match(await refusal(etcd.host), /\/ravelrc\/a is not UTF-8/);
  });

  it('tries each host, and names them all when none answers', async () => {
    const etcd = await startEtcd();
    await etcd.put('/ravelrc/page size', '25');
    const closed = `127.0.0.1:${await freePort()}`;
    for (const hosts of [`${closed}, ${etcd.host}/`, [closed, etcd.host], JSON.stringify([etcd.host])]) {
      assert.equal(await pageSize(hosts), 25);
    }
    etcd.freeze();
    const message = await refusal([closed, etcd.host], { timeout: 200 });
    assert.match(message, new RegExp(`etcd.*${closed}.*${etcd.host}: no answer within 200 ms`));
  });

  it('signs in as a user, over TLS with a client certificate', async () => {
    const files = certificate();
    const etcd = await startEtcd(files);
    await etcd.put('/ravelrc/page size', '25');
    const tls = { ...files, ca: fs.readFileSync(files.cert, 'utf8') };
    assert.equal(await pageSize(etcd.secureHost, { tls }), 25);
    assert.match(await refusal(etcd.secureHost, { tls: files }), /self.signed certificate/);
    assert.match(await refusal(etcd.secureHost, { tls: { ca: tls.ca } }), /could not be read from etcd/);

    const login = { user: 'shop', password: 'p@ss word' };
    const perm = { permType: 'READ', key: btoa('/ravelrc/'), range_end: btoa('/ravelrc0') };
    for (const name of ['root', 'shop']) {
      await etcd.call('auth/user/add', { name, password: login.password });
      await etcd.call('auth/role/add', { name });
      await etcd.call('auth/user/grant', { user: name, role: name });
    }
    await etcd.call('auth/role/grant', { name: 'shop', perm });
    await etcd.call('auth/enable', {});
    assert.equal(await pageSize(etcd.secureHost, { ...login, tls }), 25);
    assert.equal(await pageSize(etcd.host.replace('//', '//shop:p%40ss%20word@')), 25);
    assert.match(await refusal(etcd.host), /user name is empty/);
    assert.match(
      await refusal(etcd.host, login, { params: { 'config etcd prefix': '/x/' } }),
      /permission denied/,
    );
    const wrong = await refusal(etcd.host.replace('//', '//shop:hunter2@'));
    assert.match(wrong, /authentication failed/);
    assert.doesNotMatch(wrong, /hunter2/);
  });

  it('refuses settings that it would otherwise drop', async () => {
    const host = `http://127.0.0.1:${await freePort()}`;
    assert.match(await refusal(host, { username: 'a' }), /no option 'username'/);
    assert.match(await refusal(host, { user: 'a' }), /user and password together/);
    assert.match(await refusal(host, { timeout: 0 }), /timeout in milliseconds/);
    assert.match(await refusal(host, { tls: true }), /not an https address/);
    assert.match(await refusal(host, { tls: { ca: 'missing.pem' } }), /tls\.ca.*ENOENT/);
    assert.match(await refusal(`${host}/v2`), /with no path/);
  });
});

describe('app.addParameterSource()', () => {
  it('lets a later source read and replace what an earlier one gave', async () => {
    const app = createApp().registerParameter('a', false, 0).registerParameter('b');
    app.addParameterSource({ name: 'first', load: () => ({ a: '1', b: 'first' }) });
    app.addParameterSource({ name: 'second', load: async () => ({ b: [app.get('a')] }) });
    assert.deepEqual((await app.init()).get('b'), [1]);
    assert.throws(() => app.addParameterSource({ name: 'late', load: () => ({}) }), {
      reason: 'RAVEL_TOO_LATE',
    });
  });

  it('refuses a source of the wrong form', async () => {
    assert.throws(() => createApp().addParameterSource(() => ({})), { reason: 'RAVEL_BAD_ARGUMENT' });
    const app = createApp().addParameterSource({ name: 'vault', load: () => new Map() });
    await assert.rejects(app.init(), { reason: 'RAVEL_PARAMETER_SOURCE', message: /vault.*an object/ });
  });
});
