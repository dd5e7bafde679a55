import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { OPTION_TYPES } from '../../../dist/lib/data/store/redis/option-types';
import { resolveOptions, resolveParameter } from '../../../dist/lib/data/store/redis/options';
import { captureLogs, createApp, serve } from '../../support/app';
import { needsRedis, startCluster, startRedis } from '../../support/redis';
import { failureOf, until } from '../../support/wait';

function resolved(settings) {
  const warnings = [];
  return { options: resolveOptions(settings, (message) => warnings.push(message)), warnings };
}

describe('the options made from the redis parameters', () => {
  const secret = fc.string({ unit: 'grapheme', minLength: 1 });
  const parts = fc.record(
    {
      username: secret,
      password: secret,
      port: fc.integer({ min: 1, max: 65535 }),
      db: fc.nat(100),
      tls: fc.constant(true),
      connectionName: secret,
      connectTimeout: fc.nat(),
      enableReadyCheck: fc.boolean(),
    },
    { requiredKeys: [] },
  );

  function urlOf(host, { username = '', password, port, db, tls, ...query }) {
    const user = encodeURIComponent(username) + (password ? `:${encodeURIComponent(password)}` : '');
    const address = `${host.includes(':') ? `[${host}]` : host}${port ? `:${port}` : ''}`;
    return `redis${tls ? 's' : ''}://${user && `${user}@`}${address}/${db ?? ''}?${new URLSearchParams(query)}`;
  }

  it('have every part of a URL, and every option that the URL leaves out', () => {
    const hosts = fc.constantFrom('redis.test', '127.0.0.1', '::1');
    fc.assert(
      fc.property(hosts, parts, parts, (host, inUrl, inOptions) => {
        const { options, warnings } = resolved({ url: urlOf(host, inUrl), options: inOptions });
        const expected = { host, ...inOptions, ...inUrl };
        assert.deepEqual(options, { ...(expected.username && { password: '' }), ...expected });
        const overridden = Object.keys(inUrl).filter(
          (key) => key in inOptions && inOptions[key] !== inUrl[key],
        );
        assert.deepEqual(warnings.map((text) => /^`(\w+)`/.exec(text)[1]).sort(), overridden.sort());
      }),
      { seed: 12, numRuns: 300 },
    );
  });

  it('use, refuse or warn of each part of a URL beside a Cluster or Sentinel', () => {
    fc.assert(
      fc.property(fc.constantFrom('cluster', 'sentinels'), parts, (kind, inUrl) => {
        const settings = { url: urlOf('redis.test', inUrl), options: { [kind]: [{ host: 'node.test' }] } };
        if (kind === 'cluster' && inUrl.db) return assert.throws(() => resolved(settings), /only database 0/);
        const { options, warnings } = resolved(settings);
        for (const [name, value] of Object.entries({ host: 'redis.test', ...inUrl })) {
          assert.ok(options[name] === value || warnings.some((text) => text.startsWith(`\`${name}\``)), name);
        }
        assert.equal(options.enableTLSForSentinelMode, kind === 'sentinels' ? inUrl.tls : undefined);
      }),
      { seed: 12, numRuns: 200 },
    );
  });

  for (const [title, [settings, expected]] of Object.entries({
    "a user in the URL, and 'redis password'": [
      { url: 'redis://ann@h', password: 'p' },
      { username: 'ann', password: 'p', host: 'h' },
    ],
    'options that are unset': [
      { host: 'h', port: 1, password: 'p', options: { host: undefined, port: null, password: '' } },
      { host: 'h', port: 1, password: 'p' },
    ],
    'rediss:// with TLS settings': [
      { url: 'rediss://h', options: { tls: { ca: 'x' } } },
      { host: 'h', tls: { ca: 'x' } },
    ],
    'ssl=true': [{ url: 'redis://h/?ssl=True&db=2' }, { host: 'h', tls: true, db: 2 }],
    'tls=false': [{ url: 'redis://h?tls=false' }, { host: 'h', tls: false }],
    "a Cluster's nodes as URLs": [
      { options: { cluster: ['rediss://ann:p@a:1', 'b:2'] } },
      {
        cluster: [
          { host: 'a', port: 1 },
          { host: 'b', port: 2 },
        ],
        tls: true,
        username: 'ann',
        password: 'p',
      },
    ],
    'sentinels as URLs': [
      { options: { sentinels: ['rediss://:p@a:1'] } },
      { sentinels: [{ host: 'a', port: 1 }], sentinelPassword: 'p', sentinelTLS: {} },
    ],
  })) {
    it(`keep ${title}`, () => assert.deepEqual(resolved(settings), { options: expected, warnings: [] }));
  }

  it('refuse what has no meaning, and never quote it', () => {
    const ends = [
      '/s3cret',
      '/1/2',
      '/1x',
      '/-1',
      '/1?db=2',
      '?db=x',
      ':0',
      '#s3cret',
      '?s3cret@h',
      '?noDelay=2',
    ];
    for (const settings of [
      ...ends.map((end) => ({ url: `redis://h${end}` })),
      { url: 'redis://:s3cret%zz@h' },
      { url: 'rediss://h?tls=false' },
      { url: 'redis://h?sentinels=s3cret' },
      { options: { host: 'h', db: 'one' } },
      { options: { cluster: ['redis://h/1'] } },
      { options: { cluster: [{ host: 'h' }], redisOptions: { db: 1 } } },
    ]) {
      assert.throws(
        () => resolved(settings),
        ({ reason, message }) => reason === 'RAVEL_PARAMETER_INVALID' && !message.includes('s3cret'),
        JSON.stringify(settings),
      );
    }
  });

  it('warn of each option that has no effect', () => {
    for (const [settings, pattern] of [
      [{ options: { pasword: 'x' } }, /`pasword`.*Did you mean 'password'/],
      [{ url: 'redis://h?ssl_cert_reqs=none' }, /`ssl_cert_reqs` in 'redis url'/],
      [{ url: 'redis://h?enableOfflineQueue=true' }, /`enableOfflineQueue`.*late or twice/],
      [{ url: 'rediss://h', options: { tls: false } }, /`tls` in 'redis options'/],
      [{ host: 'h', options: { path: '/redis.sock' } }, /`host` in 'redis host'/],
    ]) {
      assert.match(resolved(settings).warnings.join('\n'), pattern);
    }
  });

  it('can come from one parameter, which errors then name', () => {
    const read = (value) => resolveParameter('jobs redis', value, assert.fail);
    assert.deepEqual(read('redis://h/2'), { host: 'h', db: 2 });
    assert.deepEqual(read({ url: 'redis://h', lazyConnect: false }), { host: 'h', lazyConnect: false });
    for (const value of ['h:6379', 'redis://h/x', { cluster: [] }])
      assert.throws(() => read(value), /'jobs redis'/);
  });

  it('know every option that ioredis declares', () => {
    const built = path.dirname(require.resolve('ioredis'));
    const names = ['redis/RedisOptions', 'cluster/ClusterOptions'].flatMap((file) =>
      fs.readFileSync(path.join(built, `${file}.d.ts`), 'utf8').match(/(?<=^ {4})\w+(?=\?:)/gm),
    );
    // ioredis declares these two, and reads neither from its options.
    assert.deepEqual(
      names.filter((name) => !OPTION_TYPES.has(name)),
      ['offlineQueue', 'commandQueue'],
    );
  });
});

describe('the redis parameters, on a server', () => {
  needsRedis();

  for (const options of [{}, { protocol: 2 }, { enableReadyCheck: false }]) {
    it(`fail the start for a database that doesn't exist, with ${JSON.stringify(options)}`, async () => {
      const server = await startRedis({ config: ['databases 1'], password: 'p' });
      const url = `redis://:p@127.0.0.1:${server.port}/1`;
      const params = { 'redis url': url, 'redis options': options, 'redis max retries': 1e6 };
      const app = await createApp({ params }).init();
      await assert.rejects(app.kvstore.set('a', 1), { status: 503 });
      const error = await failureOf(() => app.listen());
      assert.equal(error.reason, 'RAVEL_REDIS_UNAVAILABLE');
      assert.match(error.message, /refused to select database 1 \(ERR DB index is out of range\)/);
      assert.equal(await server.call('dbsize'), 0);
    });
  }

  it('give 503 while the database is gone after a restart', async () => {
    const config = [];
    const server = await startRedis({ config });
    const { kvstore } = (await serve({ params: { ...server.params, 'redis options': { db: 1 } } })).app;
    const write = () => kvstore.set('a', 1).catch((error) => error.cause.message);
    await server.stop();
    config.push('databases 1');
    await server.start();
    await until(async () => /DB index/.test(await write()));
    assert.equal(await server.call('dbsize'), 0);
    await server.stop();
    config.pop();
    await server.start();
    await until(async () => (await write()) === 'OK');
  });

  it("keep their database after the app's own SELECT has failed", async () => {
    const server = await startRedis();
    const { kvstore } = (await serve({ params: { ...server.params, 'redis options': { db: 1 } } })).app;
    await assert.rejects(kvstore.select(99), /out of range/);
    await server.call('client', 'kill', 'type', 'normal');
    await until(() => kvstore.set('a', 1).catch(() => false));
    assert.match(await server.call('info', 'keyspace'), /Keyspace\s+db1:keys=1/);
  });

  it("sign in as the URL's user with 'redis password', and log what is ignored", async () => {
    const server = await startRedis({ config: ['user ann on >p ~* &* +@all'] });
    const url = `redis://ann@127.0.0.1:${server.port}?pool=5`;
    const app = createApp({ params: { 'redis url': url, 'redis password': 'p' } });
    const logs = captureLogs(app, 'warn');
    await app.start();
    assert.equal(await app.kvstore.acl('WHOAMI'), 'ann');
    assert.match(logs[0].message, /`pool` in 'redis url' is ignored/);
  });

  it("reach every node of a Cluster with the password in one node's URL", async () => {
    const { nodes } = await startCluster();
    for (const node of nodes) await node.call('config', 'set', 'requirepass', 'p');
    const cluster = [`redis://:p@127.0.0.1:${nodes[0].port}`];
    const { kvstore } = (await serve({ params: { 'redis options': { cluster } } })).app;
    assert.deepEqual(await Promise.all(['a', 'b', 'c'].map((key) => kvstore.incr(key))), [1, 1, 1]);
  });
});
