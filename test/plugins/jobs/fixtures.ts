import { randomBytes } from 'node:crypto';
import { decorate, Module } from 'ravel';
import { Jobs } from 'ravel/jobs';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { DATABASES, freshDatabase, needsDatabase } from '../../support/databases';
import { needsRedis, startRedis } from '../../support/redis';
import { startReplica } from '../../support/replica';
import { until } from '../../support/wait';

/** A Module from `{ method: [...decorators, handler] }`. */
export function moduleOf(methods) {
  class Work extends Module {}
  const entries = Object.entries(methods);
  for (const [name, list] of entries) Work.prototype[name] = list.at(-1);
  return decorate(Work, [], Object.fromEntries(entries.map(([name, list]) => [name, list.slice(0, -1)])));
}

/** A new database with a table of marks, a Redis for BullMQ, or both. Every app that it starts shares them. */
export async function freshQueue(kind, engine = 'table') {
  const db = kind && (await freshDatabase(kind));
  const redis = engine === 'bullmq' && (await startRedis());
  const shared = redis ? { 'jobs redis': `redis://127.0.0.1:${redis.port}` } : {};
  if (db) await db.query('create table marks (n int)');
  const queue = {
    db,
    redis,
    marks: async () => (await db.query('select n from marks order by n')).map(({ n }) => n),
    create: (methods, params = {}, parts = {}) =>
      createApp({
        modules: { work: moduleOf(methods) },
        params: { ...shared, ...params },
        setup: (app) => db && db.register(app),
        ...parts,
      }),
    async start(...args) {
      const app = await queue.create(...args).start();
      const jobs = app.resolve(Jobs);
      const add = (...rest) => jobs.add('work', ...rest);
      const reaches = (id, state) =>
        until(() => jobs.get(id).then((job) => job.state === state && job), 15_000);
      return { app, jobs, add, reaches };
    },
    /** A worker in a process of its own. The source is an object of methods, as `moduleOf` takes them. */
    async replica(source, params = {}) {
      const replica = await startReplica(
        `const { job } = require('ravel/jobs');
        const { transaction } = Ravel;
        const kind = ${JSON.stringify(kind)};
        if (kind) new (Object.values(require('ravel/providers/' + kind))[0])(app, 'db');
        const mark = (n) => app.db.current()[kind === 'sqlite' ? 'exec' : 'query']('insert into marks values (' + n + ')');
        class Work extends Ravel.Module {}
        const decorators = {};
        for (const [name, list] of Object.entries(${source})) [Work.prototype[name], decorators[name]] = [list.pop(), list];
        app.module(Ravel.decorate(Work, [], decorators), 'work');`,
        { params: { ...shared, ...(db && { 'db options': db.options }), ...params } },
      );
      afterTest(() => replica.child.kill('SIGCONT'));
      return replica;
    },
  };
  return queue;
}

/** Stores many jobs of one name and state, which are older than any that an app adds. */
export async function fill(db, count, { name, state }) {
  const digits =
    '(select 0 as d union select 1 union select 2 union select 3 union select 4 union select 5 union select 6 union select 7 union select 8 union select 9)';
  const numbers = `select 100000 + a.d + 10 * b.d + 100 * c.d + 1000 * d.d + 10000 * e.d as n
    from ${digits} a, ${digits} b, ${digits} c, ${digits} d, ${digits} e`;
  const prefix = `00000000-0000-7000-8000-${randomBytes(3).toString('hex')}`;
  const id = db.kind === 'mysql' ? `concat('${prefix}', n)` : `'${prefix}' || n`;
  await db.query(`insert into ravel_jobs_v1 (id, name, queue, state, version, precedence, attempts, run_at, state_time)
    select ${id}, '${name}', 'default', '${state}', 0, 0, 0, ${Date.now() - 60_000}, ${Date.now()}
    from (${numbers}) numbers where n < ${100_000 + count}`);
}

export const SQL_SETUPS = DATABASES.flatMap((kind) => [
  [kind, 'table'],
  [kind, 'bullmq'],
]);
export const ALL_SETUPS = [...SQL_SETUPS, [undefined, 'bullmq']];

/** One suite for each pair of a database and an engine. */
export function describeEngines(title, setups, suite) {
  for (const [kind, engine] of setups) {
    describe(`${title} (${kind ?? 'no database'}, ${engine})`, function () {
      this.timeout(60_000);
      if (kind) needsDatabase(kind);
      if (engine === 'bullmq') needsRedis();
      suite(() => freshQueue(kind, engine), kind, engine);
    });
  }
}
