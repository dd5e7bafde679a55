// node --import tsx bench/models/relations.mjs [--rows 100000,1000000] [sqlite] [postgres] [mysql]
// The time of relation filters, counts and includes as the tables grow. Each read gives the same number of rows at
// every size, so one that uses its indexes takes about the same time, and one that scans grows with the table.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { sql } from 'kysely';
import { belongsTo, field, hasMany, manyToMany, Model } from '../../dist/lib/models/index.js';
import { KINDS, median, withApp } from './with-app.mjs';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rows: { type: 'string', default: '100000,1000000' } },
});
const SIZES = values.rows.split(',').map(Number);
const [GROUP, BATCH, PAGE, WARM_UP, SAMPLES] = [10, 10_000, 50, 3, 21];
assert.ok(
  SIZES.every((size) => size % BATCH === 0),
  `Give sizes that are multiples of ${BATCH}.`,
);

const named = { name: field.string({ max: 20, unique: true }) };
class Teams extends Model('teams', named, { relations: { players: hasMany('players', 'teamId') } }) {}
class Tags extends Model('tags', named) {}
class Players extends Model(
  'players',
  { ...named, level: field.int(), teamId: field.int() },
  {
    relations: {
      team: belongsTo('teams', 'teamId'),
      tags: manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' }),
    },
  },
) {}

/** Each read, with the number of rows that it has to give. */
const READS = {
  'belongsTo filter': [Players, { where: { team: { name: 'n7' } } }, GROUP],
  'hasMany some': [Teams, { where: { players: { some: { name: 'p7' } } } }, 1],
  'hasMany every, a page': [
    Teams,
    { where: { players: { every: { level: { gte: 0 } } } }, limit: PAGE },
    PAGE,
  ],
  'hasMany none, a page': [Teams, { where: { players: { none: { level: -1 } } }, limit: PAGE }, PAGE],
  'manyToMany some': [Players, { where: { tags: { some: { name: 'n7' } } } }, GROUP],
  'hasMany count, a page': [Teams, { withCount: ['players'], limit: PAGE }, PAGE],
  'manyToMany count, a page': [Players, { withCount: ['tags'], limit: PAGE }, PAGE],
  'best 3 of each, a page': [
    Teams,
    { include: { players: { sort: '-level', limit: 3 } }, limit: PAGE },
    PAGE,
  ],
};

/** Adds players up to a total. Each ten have a team and a tag of their own. */
async function fill(app, kind, total) {
  const players = app.resolve(Players);
  for (let at = await players.count(); at < total; at += BATCH) {
    const groups = Array.from({ length: BATCH / GROUP }, (_, n) => ({ name: `n${at / GROUP + n}` }));
    const [teams, tags] = [await app.resolve(Teams).create(groups), await app.resolve(Tags).create(groups)];
    const playerAt = (_, n) => ({ name: `p${at + n}`, level: n % 97, teamId: teams[n % teams.length].id });
    const made = await players.create(Array.from({ length: BATCH }, playerAt));
    const pairs = made.map(({ id }, n) => ({ playerId: id, tagId: tags[n % tags.length].id }));
    await players.query.insertInto('taggings').values(pairs).execute();
  }
  await sql
    .raw(kind === 'mysql' ? 'analyze table teams, tags, players, taggings' : 'analyze')
    .execute(players.query);
}

async function millisecondsOf(model, options, expected) {
  const samples = [];
  for (let n = 0; n < WARM_UP + SAMPLES; n++) {
    const start = performance.now();
    assert.equal((await model.list(options)).length, expected);
    samples.push(performance.now() - start);
  }
  return Number(median(samples.slice(WARM_UP)).toFixed(2));
}

const results = [];
for (const kind of positionals.length > 0 ? positionals : KINDS) {
  const lines = Object.keys(READS).map((read) => ({ database: kind, read }));
  await withApp(
    kind,
    (app) => app.module(Teams).module(Tags).module(Players),
    async (app) => {
      for (const size of SIZES) {
        await fill(app, kind, size);
        for (const line of lines) {
          const [Class, options, expected] = READS[line.read];
          line[`${size} players, ms`] = await millisecondsOf(app.resolve(Class), options, expected);
        }
      }
    },
  );
  results.push(...lines);
}
console.log(`Medians of ${SAMPLES} calls of list().`);
console.table(results);
