import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import js from '@eslint/js';
import { ESLint } from 'eslint';
import { attach } from 'ravel/models';
import ts from 'typescript-eslint';
import { filesIn, ravel, read } from '../tools/cli/ravel';
import { createApp } from '../support/app';
import { describeDatabases, freshDatabase, needsDatabase } from '../support/databases';
import { project } from '../support/folder';
import { compile } from '../support/run';
import { library, TYPES } from './foreign-schemas';
import { codeOf } from './support';

const PROVIDERS = { sqlite: 'SQLiteProvider', postgres: 'PostgresProvider', mysql: 'MySQLProvider' };

/** A database with a schema, and a project whose app names a folder of Models that doesn't exist yet. */
async function projectOn(kind, schema, extension = 'js', files = {}) {
  const database = await freshDatabase(kind);
  for (const statement of schema.split(/;$/m)) if (statement.trim()) await database.query(statement);
  const app = `const app = (module.exports = new (require('ravel'))().modules('./models'));
    new (require('ravel/providers/${kind}').${PROVIDERS[kind]})(app, 'db');
    app.set('db options', ${JSON.stringify(database.options)});`;
  const root = project({ 'package.json': '{}', [`app.${extension}`]: app, ...files }, [
    'pg',
    'mysql2',
    'better-sqlite3',
  ]);
  async function generate() {
    const { code, stdout, stderr } = await ravel(root, 'generate', 'models', '--dir', 'models');
    assert.equal(code, 0, stderr);
    return stdout;
  }
  async function start() {
    const started = createApp({
      params: { 'sync models': true },
      setup: (each) => database.register(each.modules(path.join(root, 'models'))),
    });
    await started.init();
    return (name) => started.resolve(name);
  }
  return { root, database, generate, start };
}

const leftOutIn = (output) =>
  Array.from(
    output.matchAll(/^ {2}the (?:table|view|column|relation over) (.+?): /gm),
    ([, name]) => name,
  ).sort();

describeDatabases('ravel generate models', function (kind) {
  this.timeout(60_000);

  it('writes Models that read and write the tables through their relations', async () => {
    const { generate, start, database } = await projectOn(kind, library(kind));
    assert.deepEqual(leftOutIn(await generate()), [
      'Order Details.a.b',
      'audit_log',
      'film_actor.billing',
      'film_list',
      'payslips.actor_id, from_date',
      'payslips.language_name',
      'ravel_jobs_v1',
      'salaries',
    ]);
    const model = await start();
    const [films, actors, users] = ['film', 'actor', 'users'].map(model);
    const [english, french] = await model('language').create([{ name: 'English' }, { name: 'French' }]);
    const ada = await actors.create({ firstName: 'Ada', lastName: 'L' });
    assert.equal(
      (await actors.create({ firstName: 'Ada', lastName: 'L' }, { onConflict: ['firstName', 'lastName'] }))
        .id,
      ada.id,
    );
    const values = {
      title: 'One',
      minutes: 60,
      released: '2024-02-29',
      languageId: english.id,
      originalLanguageId: french.id,
    };
    const one = await films.create({ ...values, actors: attach([ada.id]) });
    assert.deepEqual({ ...one }, { id: 1, ...values, rate: '4.99', hours: 120, sequelOf: null });
    assert.equal((await films.update(1, { ...one, minutes: 5 })).hours, 10);
    await films.create({ ...values, title: 'Two', sequelOf: 1 });
    await model('film-text').create({ id: 1, plot: 'Short' });

    const found = await films.get(1, {
      include: ['language', 'originalLanguage', 'actors', 'filmsBySequelOf', 'filmText'],
    });
    assert.deepEqual(
      [
        found.language.name,
        found.originalLanguage.name,
        found.actors[0].firstName,
        found.filmsBySequelOf[0].title,
        found.filmText.plot,
      ],
      ['English', 'French', 'Ada', 'Two', 'Short'],
    );
    assert.equal(
      (await model('language').get(french.id, { withCount: ['filmsByOriginalLanguage'] }))
        .filmsByOriginalLanguageCount,
      2,
    );
    assert.equal(await codeOf(() => model('language').create({ name: 'x'.repeat(21) })), 400);

    const parent = await users.create({});
    const child = await users.create({
      parentId: parent.id,
      followers: attach([parent.id]),
      films: attach([1]),
    });
    const family = await users.get(parent.id, { include: ['children', 'followed'] });
    assert.deepEqual(
      [family.children[0].id, family.followed[0].id, await model('users-films').count()],
      [child.id, child.id, 1],
    );

    const odd = {
      id: 'ALFKI',
      unitPrice: '1.5000',
      idColumn: 1,
      _2nd: 2,
      column5: 'a',
      itS: 'b',
      constructor: 'c',
      toJson2: 'd',
      select: 3,
      film: 'e',
      filmId: 1,
    };
    assert.deepEqual({ ...(await model('order-details').create({ ...odd, actors: attach([ada.id]) })) }, odd);
    assert.equal((await actors.get(ada.id, { include: ['orderDetails'] })).orderDetails[0].id, 'ALFKI');
    assert.deepEqual([(await model('model').create({})).id, (await model('table').create({})).id], [1, 1]);
    assert.equal((await database.query('select * from film_actor')).length, 1);
  });

  it("reads the database's own types, and writes them back unchanged", async () => {
    const { sql, row, leftOut } = TYPES[kind];
    const { generate, start, database } = await projectOn(kind, sql);
    assert.deepEqual(
      leftOutIn(await generate()).filter((name) => !name.startsWith('search_')),
      leftOut.toSorted(),
    );
    const model = await start();
    const things = model('things');
    const stored = () =>
      database.query(kind === 'postgres' ? 'select things::text from things' : 'select * from things');
    const before = await stored();
    const [{ id, ...values }] = await things.list();
    assert.deepEqual(values, row);
    await things.update(id, values);
    assert.deepEqual(await stored(), before);

    await things.delete(id);
    const { id: newId, ...copy } = await things.create(values);
    assert.deepEqual(copy, row);
    if (kind !== 'postgres') return;
    assert.equal((await model('payment').create({ paid: '2024-05-01' })).id, 1);
    await model('invoices').create({ thingId: newId });
    assert.equal((await things.get(newId, { include: ['invoices'] })).invoices.length, 1);
  });
});

describeDatabases('generated Models that are taken over', function (kind) {
  this.timeout(60_000);

  it('declare the indexes that are there, so that a migration has nothing to do', async () => {
    const { root, generate } = await projectOn(
      kind,
      `create table carts (id integer primary key);
      create table links (id integer primary key, token varchar(40), url varchar(40), cart_id integer, rank_no integer,
        foreign key (cart_id) references carts (id));
      create table ${kind === 'mysql' ? '`Order Lines`' : '"Order Lines"'} (id integer primary key, amount integer);
      create table cart_links (cart_id integer not null, link_id integer not null, primary key (cart_id, link_id),
        foreign key (cart_id) references carts (id), foreign key (link_id) references links (id));
      create index cart_links_link_id_idx on cart_links (link_id);
      create index links_token_idx on links (token);
      create unique index links_url_key on links (url);
      create index links_cart_id_idx on links (cart_id, id);
      create index by_rank on links (rank_no, token, id);`,
    );
    await generate();
    const source = read(root, 'models/links.js');
    assert.match(source, /token: .*index: true[^]*url: .*unique: true[^]*cartId: .*index: true/);
    assert.match(source, /\{ fields: \['rankNo', 'token', 'id'\] \}/);
    for (const file of ['models/links.js', 'models/carts.js', 'models/order-lines.js'])
      fs.writeFileSync(path.join(root, file), read(root, file).replace('managed: false,', ''));
    const { stdout, stderr } = await ravel(root, 'migrate', 'make', 'take-over');
    assert.match(stdout, /The database matches the Models/, stderr);
  });
});

describe('ravel generate models', function () {
  this.timeout(90_000);
  const teams = 'create table teams (team_no integer primary key, name text);';

  it('never overwrites, and relates a new table to the Models that are there', async () => {
    const { root, generate, start, database } = await projectOn(
      'sqlite',
      `${teams}\ncreate table mail (id integer primary key);`,
      'js',
      {
        'models/mail.js': 'module.exports = class Mail {};',
      },
    );
    assert.match(await generate(), /Wrote 1 Model\.[^]*mail\.js exists already/);
    fs.appendFileSync(path.join(root, 'models/teams.js'), '// Edited.');
    await database.query(
      'create table players (id integer primary key, team integer references TEAMS, mail_id integer references mail)',
    );
    assert.deepEqual(leftOutIn(await generate()), ['mail', 'players.mail_id', 'teams']);
    assert.match(read(root, 'models/teams.js'), /Edited\.$/);
    assert.equal(read(root, 'models/mail.js'), 'module.exports = class Mail {};');
    const model = await start();
    await model('players').create({ team: (await model('teams').create({ name: 'Owls' })).id });
    assert.equal((await model('players').get(1, { include: ['teamTeam'] })).teamTeam.name, 'Owls');
  });

  it('says which folder to register, and keeps its files on a second run', async () => {
    const { root } = await projectOn('sqlite', teams);
    const first = await ravel(root, 'generate', 'models', 'app.js', '--dir', 'db/tables', '--provider', 'db');
    assert.match(first.stderr, /app\.modules\('\.\/db\/tables'\)/);
    assert.match(read(root, 'db/tables/teams.js'), /provider: 'db'/);
    assert.match(
      (await ravel(root, 'generate', 'models', '--dir', 'db/tables')).stdout,
      /Wrote 0[^]*teams\.js: it exists/,
    );
    assert.match((await ravel(root, 'generate', 'models', '--dir', 'app.js')).stderr, /is a file/);
  });

  it('gives dates for a SQLite column of both text and milliseconds', async () => {
    const { generate, start } = await projectOn(
      'sqlite',
      `create table visits (id integer primary key, at datetime, day date, seconds datetime);
      insert into visits values (1, '2024-01-01 08:00:00', '2024-01-01', '2024-01-01'), (2, 1704096000123, 1704067200000, 1704096000);`,
    );
    await generate();
    const day = new Date('2024-01-01');
    assert.deepEqual(await (await start())('visits').list(), [
      { id: 1, at: new Date('2024-01-01T08:00:00Z'), day, seconds: '2024-01-01' },
      { id: 2, at: new Date('2024-01-01T08:00:00.123Z'), day, seconds: '1704096000' },
    ]);
  });

  it('fails on a database with no tables', async () => {
    const { root } = await projectOn('sqlite', '', 'js', { 'models/.keep': '' });
    const { code, stderr } = await ravel(root, 'generate', 'models');
    assert.deepEqual([code, filesIn(path.join(root, 'models'))], [1, ['.keep']]);
    assert.match(stderr, /has no tables/);
  });

  describe('in TypeScript', () => {
    needsDatabase('postgres');

    it("compiles strictly with typed relations, and passes a new app's lint", async () => {
      const { root, generate } = await projectOn('postgres', library('postgres') + TYPES.postgres.sql, 'ts');
      await generate();
      const names = filesIn(path.join(root, 'models'));
      const files = Object.fromEntries(names.map((name) => [name, read(root, 'models', name)]));
      const use = `import type Film from './film.js';
        export async function names(films: Film): Promise<string[]> {
          const film = await films.create({ title: 'One', languageId: 1 });
          // @ts-expect-error A decimal is text.
          film.rate satisfies number;
          return (await films.get(film.id, { include: ['actors'] })).actors.map((actor) => actor.firstName);
        }`;
      const options = { noUnusedLocals: true, noEmit: true, skipLibCheck: true };
      const { stdout, code } = await compile({ ...files, 'use.ts': use }, { version: 7, options });
      assert.deepEqual([stdout, code], ['', 0]);

      const overrideConfig = [
        js.configs.recommended,
        ...ts.configs.recommended,
        { languageOptions: { parserOptions: { tsconfigRootDir: root } } },
      ];
      const results = await new ESLint({ cwd: root, overrideConfigFile: true, overrideConfig }).lintFiles(
        'models',
      );
      assert.deepEqual([results.length, results.flatMap(({ messages }) => messages)], [names.length, []]);
    });
  });
});
