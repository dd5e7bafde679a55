import assert from 'node:assert/strict';
import fc from 'fast-check';
import { before as runsFirst, decorate, defineStep, timeout } from 'ravel';
import { belongsTo, field, Model } from 'ravel/models';
import { describeDatabases, freshDatabase } from '../support/databases';
import { needsRedis, startRedis } from '../support/redis';
import { resource, start } from './support';

/** More than a field.int() can read. */
const UNREADABLE = '9007199254740993';

const tables = (key, text, deferral, more = '') => [
  `create table shelves (id ${key}, name ${text} not null)`,
  `create table products (id ${key}, name ${text} not null, stock bigint not null default 0, shelf_id integer,
    deleted_at timestamp null, check (stock <> 13), unique (name) ${more},
    foreign key (shelf_id) references shelves (id) ${deferral})`,
  `create table audits (id ${key}, what ${text})`,
];
const audit = (verb, row) => `insert into audits (what) values (concat('${verb} ', ${row}.name))`;
const AUDITED = [
  ['insert', 'new'],
  ['update', 'new'],
  ['delete', 'old'],
];
const DEFERRED = 'deferrable initially deferred';

/** Each write is audited by a trigger. Where a trigger can, it makes the row named 'spoiled' unreadable. */
const SCHEMAS = {
  postgres: [
    ...tables('serial primary key', 'text', DEFERRED, DEFERRED),
    ...AUDITED.map(
      ([verb, row]) => `create function audit_${verb}() returns trigger language plpgsql as $$
        begin ${audit(verb, row)}; return null; end $$;
        create trigger audit_${verb} after ${verb} on products for each row execute function audit_${verb}()`,
    ),
    `create function spoil() returns trigger language plpgsql as $$ begin new.stock = ${UNREADABLE}; return new; end $$;
      create trigger spoil before insert or update on products for each row when (new.name = 'spoiled')
      execute function spoil()`,
  ],
  mysql: [
    ...tables('integer auto_increment primary key', 'varchar(40)', ''),
    ...AUDITED.map(
      ([verb, row]) =>
        `create trigger audit_${verb} after ${verb} on products for each row ${audit(verb, row)}`,
    ),
    ...['insert', 'update'].map(
      (verb) => `create trigger spoil_${verb} before ${verb} on products for each row
        set new.stock = if(new.name = 'spoiled', ${UNREADABLE}, new.stock)`,
    ),
  ],
  sqlite: [
    ...tables('integer primary key', 'text', DEFERRED),
    ...AUDITED.map(
      ([verb, row]) =>
        `create trigger audit_${verb} after ${verb} on products begin ${audit(verb, row)}; end`,
    ),
  ],
};
const ROWS = [
  "insert into shelves (name) values ('top')",
  `insert into products (name, stock, shelf_id) values ('tea', 1, 1), ('broken', ${UNREADABLE}, null), ('rice', 2, null)`,
];

const passOn = (_ctx, next) => next();
const delegating = (Base, names) => {
  class Delegating extends Base {}
  for (const name of names) {
    Delegating.prototype[name] = function (...args) {
      return Base.prototype[name].apply(this, args);
    };
  }
  return Delegating;
};

/** What an app may have, none of which should change an answer. */
const FEATURES = {
  deadline: { decorators: [timeout(60_000)] },
  'an empty scope': { scopes: { shelves: () => ({}), products: () => ({}) } },
  scope: { scopes: { products: () => ({ id: { gt: 0 } }) } },
  step: { decorators: [defineStep('nothing', { at: 'handler' }, () => passOn)()] },
  middleware: { decorators: [runsFirst(passOn)] },
  listener: { listens: true },
  override: { overrides: true },
  redis: { hasRedis: true },
};
const VARIANTS = {
  bare: {},
  ...FEATURES,
  all: Object.assign({}, ...Object.values(FEATURES), {
    decorators: Object.values(FEATURES).flatMap(({ decorators = [] }) => decorators),
  }),
};

async function startVariant(
  kind,
  softDelete,
  redis,
  { decorators = [], scopes, listens, overrides, hasRedis },
) {
  const database = await freshDatabase(kind);
  for (const statement of [...SCHEMAS[kind], ...ROWS]) await database.query(statement);
  const existing = { managed: false, naming: 'snake_case' };
  class Shelves extends Model('shelves', { name: field.string() }, existing) {}
  class Products extends Model(
    'products',
    {
      name: field.string({ max: 10, unique: true }),
      stock: field.int({ default: 0, min: 0 }),
      shelfId: field.int({ optional: true }),
    },
    { ...existing, softDelete, relations: { shelf: belongsTo('shelves', 'shelfId') } },
  ) {}
  const modelOf = (Base) => delegating(Base, overrides ? ['create', 'update', 'delete'] : []);
  const modules = { shelves: modelOf(Shelves), products: modelOf(Products) };
  const handlers = overrides ? ['getAll', 'get', 'post', 'put', 'patch', 'delete'] : [];
  const routes = Object.entries(modules).map(([name, Served]) =>
    decorate(delegating(resource(`/${name}`, Served, { scope: scopes?.[name] }), handlers), decorators),
  );
  const params = hasRedis ? { ...redis.params, 'redis prefix': `${overrides ? 'all' : 'one'}:` } : {};
  const site = await start(database, { modules, routes, params });
  for (const table of listens ? Object.keys(modules) : [])
    for (const type of ['created', 'updated', 'deleted'])
      site.products.events.on(`${table}.${type}`, () => {});
  return site;
}

/** Requests whose right status is known, in order. */
const knownRequests = (kind) => [
  [409, 'post', '/products', { name: 'lost', shelfId: 9 }],
  [409, 'patch', '/products/1', { shelfId: 9 }],
  [409, 'put', '/products/1', { name: 'tea', shelfId: 9 }],
  [409, 'delete', '/shelves/1'],
  [409, 'post', '/products', { name: 'tea' }],
  [409, 'patch', '/products/3', { name: 'tea' }],
  [400, 'patch', '/products/3', { stock: 13 }],
  [404, 'patch', '/products/99', { stock: 'x' }],
  [200, 'patch', '/products/1', { stock: 1 }],
  [200, 'put', '/products/1', { id: 1, name: 'tea', stock: 1, shelfId: 1 }],
  [500, 'get', '/products/2'],
  [500, 'get', '/products'],
  [204, 'delete', '/products/2'],
  ...(kind === 'sqlite'
    ? []
    : [
        [500, 'post', '/products', { name: 'spoiled' }],
        [500, 'patch', '/products/3', { name: 'spoiled' }],
      ]),
];

const json = fc.record(
  {
    name: fc.constantFrom('a', 'b', 'tea', 'far too long a name', null),
    stock: fc.constantFrom(0, 1, 2, 13, 'x'),
    shelfId: fc.constantFrom(null, 1, 1, 9),
  },
  { requiredKeys: [] },
);
const rowPath = fc.constantFrom('/1', '/1', '/3', '/3', '/4', '/7', '/x');
const headers = fc.constantFrom({}, {}, {}, { 'if-match': '*' }, { 'if-match': '"old"' });
const randomRequest = fc.oneof(
  fc.tuple(fc.constant('get'), fc.oneof(rowPath, fc.constantFrom('?sort=-name', '?count=true&stock=1'))),
  fc.tuple(fc.constant('post'), fc.constant(''), fc.record({ json })),
  fc.tuple(fc.constant('patch'), rowPath, fc.record({ json, headers })),
  fc.tuple(fc.constant('put'), rowPath, fc.record({ json, headers })),
  fc.tuple(fc.constant('delete'), fc.constantFrom('/4', '/7', '/x'), fc.record({ headers })),
);

describeDatabases('A generated endpoint', (kind) => {
  needsRedis();

  for (const softDelete of kind === 'postgres' ? [false, true] : [false]) {
    it(`answers and stores the same whatever else the app has${softDelete ? ', with soft deletes' : ''}`, async function () {
      this.timeout(120_000);
      const redis = await startRedis();
      const names = Object.keys(VARIANTS);
      const sites = [];
      for (const name of names) sites.push(await startVariant(kind, softDelete, redis, VARIANTS[name]));

      async function sameOnAll(what, read) {
        const results = await Promise.all(sites.map(read));
        for (const [index, result] of results.entries())
          assert.deepEqual(
            result,
            results[0],
            `${what}, with ${names[index]}: ${JSON.stringify([result, results[0]])}`,
          );
        return results[0];
      }
      const send = (verb, path, options) =>
        sameOnAll(`${verb} ${path} ${JSON.stringify(options)}`, async (site) => {
          const { status, text, headers } = await site[verb](path, options);
          return [status, text, headers.etag, headers.location, headers['x-total-count']];
        });
      const stored = (query) => sameOnAll(query, ({ database }) => database.query(query));

      for (const [status, verb, path, body] of knownRequests(kind))
        assert.equal(
          (await send(verb, path, body && { json: body }))[0],
          status,
          `${verb} ${path} ${JSON.stringify(body)}`,
        );
      const audits = (await stored('select what from audits where id > 3 order by id')).map(
        ({ what }) => what,
      );
      assert.deepEqual(audits, ['update tea', softDelete ? 'update broken' : 'delete broken']);

      for (const [verb, path, options] of fc.sample(randomRequest, { seed: 20, numRuns: 40 }))
        await send(verb, `/products${path}`, options);
      await stored('select id, name, stock, shelf_id, deleted_at is null as kept from products order by id');
      await stored('select what from audits order by id');
    });
  }
});
