import assert from 'node:assert/strict';
import { MySQLProvider } from 'ravel/providers/mysql';
import { idempotent } from 'ravel';
import { captureLogs, serve } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { needsDatabase } from '../../support/databases';
import { launch, queryOnce, SERVERS } from '../../support/databases-servers';
import { routesOf } from '../../support/sign-in';
import { until } from '../../support/wait';
import { isReplay, keyed } from './support';

describe('@idempotent on a strict MySQL server', function () {
  this.timeout(120_000);
  needsDatabase('mysql');

  it('keeps and sweeps keys with sql_safe_updates and a statement-based binary log', async () => {
    const serveWithLog = (folder, port) => [
      ...SERVERS.mysql.serve(folder, port).filter((flag) => flag !== '--skip-log-bin'),
      ...['--log-bin=binlog', '--binlog-format=STATEMENT', '--server-id=1'],
    ];
    const server = await launch('mysql', { ...SERVERS.mysql, serve: serveWithLog });
    afterTest(() => server.discard());
    await server.query('create database shop');
    await server.query('set global sql_safe_updates = 1');
    await server.query("set global sql_mode = concat(@@sql_mode, ',NO_BACKSLASH_ESCAPES')");
    const query = (text) => queryOnce('mysql', server.url('shop'), text);

    const answer = () => ({ text: `'"\\\n` });
    const site = await serve({
      routes: [
        routesOf({ 'POST pay': [idempotent, answer], 'POST tip': [idempotent({ expire: 0.1 }), answer] }),
      ],
      setup: (app) => new MySQLProvider(app, 'db'),
      params: { 'db options': server.url('shop') },
    });
    const logs = captureLogs(site.app, 'warn');
    await site.post('/pay', keyed());
    for (const key of ['a', 'b', 'c']) assert.equal((await site.post('/tip', keyed(key))).status, 201);
    await until(
      async () => logs.length > 0 || (await query('select id from ravel_idempotency_v1')).length === 1,
    );
    const again = await site.post('/pay', keyed());
    assert.deepEqual([again.json, isReplay(again), logs], [answer(), true, []]);
  });
});
