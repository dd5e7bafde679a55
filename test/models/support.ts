import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import Ravel from 'ravel';
import { belongsTo, field, hasMany, hasOne, manyToMany, Model, ModelResource } from 'ravel/models';
import { LocalProvider } from 'ravel/providers/local';
import sinon from 'sinon';
import { createApp, serve } from '../support/app';
import { afterTest } from '../support/cleanup';
import { freshDatabase } from '../support/databases';
import { failureOf } from '../support/wait';

export class Teams extends Model(
  'teams',
  { name: field.string() },
  { relations: { players: hasMany('players', 'teamId') } },
) {}

export class Players extends Model(
  'players',
  {
    name: field.string({ max: 20, unique: true }),
    level: field.int({ default: 1, min: 0 }),
    joined: field.date({ optional: true }),
    score: field.int({ default: 0, readOnly: true }),
    secret: field.string({ hidden: true, optional: true, unique: true }),
    teamId: field.int({ optional: true }),
  },
  {
    timestamps: true,
    computed: { label: (row) => `${row.name} (${row.level})` },
    relations: {
      team: belongsTo('teams', 'teamId'),
      profile: hasOne('profiles', 'playerId'),
      tags: manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' }),
    },
  },
) {}

export class Profiles extends Model('profiles', { motto: field.text(), playerId: field.int() }) {}
export class Tags extends Model('tags', { name: field.string() }) {}

export const league = { teams: Teams, players: Players, profiles: Profiles, tags: Tags };

/** A ModelResource at a path. */
export function resource(path, Served, options = undefined) {
  return class Api extends ModelResource(Served, options) {
    constructor() {
      super(path);
    }
  };
}

function partsOn(database, { params = {}, setup = undefined, ...parts }) {
  const register = (app) => {
    database.register(app);
    setup?.(app);
  };
  return { modules: league, ...parts, params: { 'sync models': true, ...params }, setup: register };
}

/** An app on a database, not yet started. */
export const appOn = (database, parts = {}) => createApp(partsOn(database, parts));

/** A started app with its Modules by name. `where` is a kind of database, for a new one, or one to share. */
export async function start(where, parts = {}) {
  const database = typeof where === 'string' ? await freshDatabase(where) : where;
  const site = await serve(partsOn(database, parts));
  const names = Object.keys(parts.modules ?? league);
  return { ...site, database, ...Object.fromEntries(names.map((name) => [name, site.app.resolve(name)])) };
}

/** The same, where `site.as(id)` gives a browser in which that user is signed in. */
export async function startWithUsers(where, { modules = league, ...parts } = {}) {
  const users = new Map([1, 2, 'x'].map((id) => [id, { id, role: id === 1 ? 'admin' : 'guest' }]));
  @Ravel.authconfig
  class Auth extends Ravel.Module {
    serializeUser = (user) => user.id;
    deserializeUser = (id) => users.get(id);
    verify = (_provider, username) => users.get(JSON.parse(username));
  }
  const setup = (app) => new LocalProvider(app);
  const site = await start(where, { ...parts, modules: { ...modules, auth: Auth }, setup });
  async function as(id) {
    const browser = site.browser();
    const json = { username: JSON.stringify(id), password: 'any' };
    assert.equal((await browser.post('/auth/login', { json })).status, 204);
    return browser;
  }
  return { ...site, users, as };
}

export const codeOf = async (work) => (await failureOf(work)).code;

export const nextOf = ({ headers }) => /^<(.+)>; rel="next"$/.exec(headers.link ?? '')?.[1];

/** Follows the Link headers to the end, and gives every row. */
export async function walk(site, url) {
  const rows = [];
  for (let next = url; next;) {
    const page = await site.get(next);
    assert.equal(page.status, 200, `${next}: ${page.text}`);
    rows.push(...page.json);
    next = nextOf(page);
  }
  return rows;
}

/** Opens an event stream. `events` fills with `[event, data]`, and `isClosed` turns true. */
export async function follow({ port, jar }, path, headers = {}) {
  const cookie = [...(jar ?? [])].map((pair) => pair.join('=')).join('; ');
  const request = http.get({ host: '127.0.0.1', port, path, agent: false, headers: { cookie, ...headers } });
  afterTest(() => request.destroy());
  const [response] = await once(
    request.on('error', () => {}),
    'response',
  );
  const stream = { response, status: response.statusCode, events: [], text: '', isClosed: false };
  let read = 0;
  response.setEncoding('utf8').on('error', () => {});
  response.on('close', () => (stream.isClosed = true));
  response.on('data', (chunk) => {
    stream.text += chunk;
    const end = stream.text.lastIndexOf('\n\n') + 1;
    for (const [, event, data] of stream.text.slice(read, end).matchAll(/event: (\w+)\ndata: ([^\n]*)/g))
      stream.events.push([event, JSON.parse(data)]);
    read = end;
  });
  return stream;
}

/** Call inside a `describe`. Its tests then run in a time zone that is neither UTC nor a whole hour from it. */
export function awayFromUtc() {
  const { TZ } = process.env;
  before(() => void (process.env.TZ = 'America/St_Johns'));
  after(() => void (TZ === undefined ? delete process.env.TZ : (process.env.TZ = TZ)));
}

/** The paths of the issues in a refusal, after its status. */
export async function refusalOf(work) {
  const { code, errors = [] } = await failureOf(work);
  return [code, ...errors.map(({ path }) => path).sort()];
}

/** Runs the work several times at once. */
export const race = (work, times = 12) => Promise.all(Array.from({ length: times }, (_, n) => work(n)));

/** Counts the selects that reach the driver. */
export function countSelects(kind) {
  const [owner, method] = {
    sqlite: () => [require('better-sqlite3').prototype, 'prepare'],
    postgres: () => [require('pg').Client.prototype, 'query'],
    mysql: () => [require('mysql2/promise').PromiseConnection.prototype, 'query'],
  }[kind]();
  const spy = sinon.spy(owner, method);
  afterTest(() => spy.restore());
  return () => spy.args.filter(([query]) => /^select/.test(query.sql ?? query.text ?? query)).length;
}
