// node --import tsx bench/models/paging.mjs [--rows 1000000] [sqlite] [postgres] [mysql]
// The time of the first page of a large table, and of its last page by cursor, over HTTP on loopback.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { field, Model, ModelResource } from '../../dist/lib/models/index.js';
import { KINDS, median, withApp } from './with-app.mjs';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rows: { type: 'string', default: '1000000' } },
});
const ROWS = Number(values.rows);
const [PAGE, WARM_UP, SAMPLES, MOST_SECONDS] = [50, 30, 200, 900];
const SORTS = ['id', '-level', 'name', 'joined', '-joined'];
setTimeout(() => assert.fail(`Not done in ${MOST_SECONDS} s.`), MOST_SECONDS * 1000).unref();

class Players extends Model('players', {
  name: field.string({ max: 20, unique: true }),
  level: field.int({ index: true }),
  joined: field.date({ optional: true, index: true }),
}) {}

class PlayersResource extends ModelResource(Players) {
  constructor() {
    super('/players');
  }
}

/** A hundred levels, so that each has many ties, and no date in one row of ten. */
const playerAt = (n) => ({ name: `p${n}`, level: n % 100, joined: n % 10 ? new Date(n * 1000) : null });

async function fill(players, kind) {
  for (let at = 0; at < ROWS; at += 10_000)
    await players.create(Array.from({ length: Math.min(10_000, ROWS - at) }, (_, n) => playerAt(at + n)));
  const { sql } = await import('kysely');
  await sql.raw(kind === 'mysql' ? 'analyze table players' : 'analyze players').execute(players.query);
}

async function timeOf(url) {
  const start = performance.now();
  const rows = await (await fetch(url)).json();
  assert.equal(rows.length, PAGE);
  return performance.now() - start;
}

async function measure(origin, sort) {
  const first = `${origin}/players?sort=${sort}`;
  const beforeLast = await fetch(`${first}&offset=${ROWS - 2 * PAGE}`);
  const last = origin + /<(.+)>/.exec(beforeLast.headers.get('link'))[1];
  assert.equal((await fetch(last)).headers.get('link'), null);
  const samples = [];
  // In turn, so that a drift in the machine touches both alike.
  for (let n = 0; n < WARM_UP + SAMPLES; n++) samples.push([await timeOf(first), await timeOf(last)]);
  return [0, 1].map((which) => median(samples.slice(WARM_UP).map((pair) => pair[which])));
}

const results = [];
for (const kind of positionals.length > 0 ? positionals : KINDS) {
  const register = (app) => app.module(Players).resource(PlayersResource);
  await withApp(kind, register, async (app) => {
    await fill(app.resolve(Players), kind);
    for (const sort of SORTS) {
      const [first, last] = await measure(`http://127.0.0.1:${app.server.address().port}`, sort);
      const round = (number) => Number(number.toFixed(2));
      const target = last <= 2 * first ? 'met' : 'MISSED';
      results.push({
        database: kind,
        sort,
        'first, ms': round(first),
        'last, ms': round(last),
        ratio: round(last / first),
        'at most 2': target,
      });
    }
  });
}
console.log(`Pages of ${PAGE} from ${ROWS} rows; medians of ${SAMPLES} requests.`);
console.table(results);
