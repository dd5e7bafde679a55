import { idempotent } from 'ravel';
import { serve } from '../../support/app';
import { freshDatabase, sql } from '../../support/databases';
import { routesOf } from '../../support/sign-in';

/** Request options with a key. Replicas are reached by one name, as they would be behind a load balancer. */
export const keyed = (key = 'k', { headers = {}, ...rest } = {}) => ({
  ...('body' in rest ? {} : { json: { amount: 5 } }),
  ...rest,
  headers: { host: 'shop.test', 'idempotency-key': key, ...headers },
});

export const isReplay = ({ headers }) => headers['idempotent-replayed'] === 'true';

/**
 * An app whose POST /pay and /pay/:id insert a row, and then answer with `answer(ctx, run)`.
 * `start()` starts another replica on the same database, and `count()` counts the committed rows.
 */
export async function payments(kind, answer = (_, id) => ({ id }), settings = {}) {
  const { options = {}, decorators = [], pool, setup, ...parts } = settings;
  const db = await freshDatabase(kind);
  await db.query('create table payments (amount int)');
  let runs = 0;
  async function pay(ctx) {
    await sql(ctx.transaction.db, 'insert into payments values (5)');
    return answer.call(this, ctx, ++runs);
  }
  const route = [idempotent(options), ...decorators, pay];
  const appParts = (more = pool) => ({
    ...parts,
    routes: [routesOf({ 'POST pay': route, 'POST pay/:id': route })],
    setup: (app) => (db.register(app, 'db', more), setup?.(app)),
  });
  const start = (more) => serve(appParts(more));
  const count = async () => (await db.query('select amount from payments')).length;
  return {
    db,
    appParts,
    start,
    count,
    runs: () => runs,
    site: settings.isStarted === false || (await start()),
  };
}
