import { require } from 'tsx/cjs/api';
import { cpuMeterOf } from './database-cpu.mjs';

/** Starts a throwaway Redis and PostgreSQL on loopback, as the tests do. MySQL starts when it is first asked for. */
export async function startServices() {
  const { startRedis } = require('../../test/support/redis.ts', import.meta.url);
  const { launch, queryOnce } = require('../../test/support/databases-servers.ts', import.meta.url);
  let stopRedis;
  let mysql;
  const redis = await startRedis({ cleanup: (stop) => (stopRedis = stop) });
  const postgres = await launch('postgres');
  await postgres.query('create table items (id serial primary key, name text, price integer)');
  return {
    settings: { redis: redis.port, postgres: postgres.url() },
    database: { query: postgres.query, measureCpu: await cpuMeterOf(postgres) },
    serverFor: (dialect) => (dialect === 'mysql' ? (mysql ??= launch('mysql')) : postgres),
    queryOnce,
    stop: () => Promise.all([stopRedis(), postgres.discard(), mysql?.then((server) => server.discard())]),
  };
}
