import assert from 'node:assert/strict';
import { authorize, before as runBefore, cache, decorate, defineContext, defineStep, validate } from 'ravel';
import { belongsTo, field, Model, ModelResource } from 'ravel/models';
import sinon from 'sinon';
import { z } from 'zod';
import { afterTest } from '../support/cleanup';
import { describeDatabases } from '../support/databases';
import { needsRedis, startRedis } from '../support/redis';
import { failureOf, until } from '../support/wait';
import { follow, league, Players, resource, start, startWithUsers } from './support';

class Notes extends Model('notes', { text: field.text(), userId: field.int({ hidden: true }) }) {}
const notes = {
  modules: { notes: Notes },
  routes: [resource('/notes', Notes, { owner: 'userId', live: true })],
};
const routes = [resource('/players', Players, { live: true })];

const summary = ({ events }, name = 'name') =>
  events.map(([event, row]) => `${event} ${row[name] ?? JSON.stringify(row)}`);

describeDatabases('a live stream', (kind) => {
  it('sends the committed changes that match, and an id alone for a row that leaves', async () => {
    const { app, players, ...site } = await start(kind, { routes });
    const stream = await follow(site, '/players/live?level[gte]=3', { 'accept-encoding': 'gzip' });
    await failureOf(() =>
      app.db.scoped(() =>
        players.create({ name: 'undone', level: 9 }).then(() => Promise.reject(new Error('no'))),
      ),
    );
    const [low, high] = await players.create([
      { name: 'low' },
      { name: 'a\n\nevent: x', level: 3, secret: 'shh' },
    ]);
    await players.update(low.id, { level: 2 });
    await players.update(high.id, { level: 1 });
    await players.delete(high.id);
    await players.update(low.id, { level: 5 });
    await players.delete(low.id);
    await until(() => stream.events.length === 4);
    assert.deepEqual(summary(stream), [
      'created a\n\nevent: x',
      `deleted {"id":${high.id}}`,
      'updated low',
      'deleted low',
    ]);
    assert.deepEqual(stream.events[0][1], JSON.parse(JSON.stringify(high)));
    assert.match(stream.response.headers['content-type'], /^text\/event-stream/);
  });
});

describe('a live stream', () => {
  it('has the guards and filters of getAll, and no cache', async () => {
    @cache({ shared: true })
    class Api extends ModelResource(Players, { live: true }) {
      constructor() {
        super('/players');
      }
      @authorize({ role: 'admin' })
      @runBefore((ctx, next) => (ctx.transaction.db && ctx.get('x-stop') ? ctx.throw(418) : next()))
      @validate({ response: z.array(z.string()) })
      async getAll(ctx) {
        if (ctx.get('x-refuse')) return void (ctx.status = 402);
        ctx.query['level[gte]'] = 3;
        await super.getAll(ctx);
        ctx.body = ctx.body.map(({ name }) => name);
      }
    }
    const site = await startWithUsers('sqlite', { routes: [Api] });
    const [ann, bob] = [await site.as(1), await site.as(2)];
    const refused = [
      follow(site, '/players/live'),
      follow(bob, '/players/live'),
      follow(ann, '/players/live?secret=a'),
    ];
    refused.push(
      follow(ann, '/players/live', { 'x-stop': '1' }),
      follow(ann, '/players/live', { 'x-refuse': '1' }),
    );
    assert.deepEqual(
      (await Promise.all(refused)).map(({ status }) => status),
      [401, 403, 400, 418, 402],
    );

    const stream = await follow(ann, '/players/live');
    await site.players.create([{ name: 'low' }, { name: 'high', level: 3 }]);
    await until(() => stream.events.length > 0);
    assert.deepEqual(summary(stream), ['created high']);
    const stepsOf = (path) => site.app.describe().routes.find((route) => route.path === path).steps;
    assert.deepEqual(
      [stepsOf('/players').includes('cache'), stepsOf('/players/live').includes('cache')],
      [true, false],
    );

    site.users.get(1).role = 'guest';
    await site.players.create({ name: 'late', level: 3 });
    await until(() => stream.isClosed);
    assert.equal(stream.events.length, 1);
  });

  it('ends for a reader who has signed out, before the next change or heartbeat', async () => {
    const site = await startWithUsers('sqlite', notes);
    const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    afterTest(() => clock.restore());
    const [ann, bob] = [await site.as(1), await site.as(2)];
    const streams = [await follow(ann, '/notes/live'), await follow(bob, '/notes/live')];
    for (const browser of [ann, bob]) await browser.post('/auth/logout');
    await site.notes.create({ text: 'late', userId: 1 });
    await until(() => streams[0].isClosed);
    clock.tick(15_000);
    await until(() => streams[1].isClosed);
    assert.deepEqual([streams[0].events, clock.countTimers()], [[], 0]);
  });

  it('cuts a reader that falls behind, and no other', async () => {
    const site = await start('sqlite', {
      modules: notes.modules,
      routes: [resource('/notes', Notes, { live: true })],
    });
    const sockets = [];
    site.app.server.on('connection', (socket) => sockets.push(socket));
    const [slow, quick] = [await follow(site, '/notes/live'), await follow(site, '/notes/live')];
    slow.response.pause();
    let sent = 0;
    while (!sockets[0].destroyed && sent < 100) {
      await site.notes.create({ text: 'x'.repeat(500_000), userId: ++sent });
      await until(() => quick.events.length === sent);
    }
    assert.deepEqual([sockets[0].destroyed, quick.isClosed], [true, false]);
  });

  it('follows a single row, answers HEAD, and ends when the app closes', async () => {
    const single = resource('/note', Notes, { owner: 'userId', live: true, single: true });
    const site = await startWithUsers('sqlite', { ...notes, routes: [single] });
    const ann = await site.as(1);
    const stream = await follow(ann, '/note/live');
    assert.equal((await ann.head('/note/live')).status, 200);
    await ann.put('/note', { json: { text: 'a' } });
    await until(() => stream.events.length === 1);
    await site.app.close();
    await until(() => stream.isClosed);
  });
});

const shop = defineContext('shop', { isolates: true });
const inShop = defineStep(
  'shop',
  { at: 'first' },
  () => (ctx, next) => shop.run(ctx.get('x-shop') || undefined, next),
);
class Shelves extends Model('shelves', { name: field.string() }) {}
class Items extends Model(
  'items',
  { name: field.string(), shelfId: field.int({ optional: true }) },
  { relations: { shelf: belongsTo('shelves', 'shelfId', { onDelete: 'cascade' }) } },
) {}
const itemsApi = (options = {}, ...decorators) =>
  decorate(class extends resource('/items', Items, { live: true, ...options }) {}, [inShop(), ...decorators]);
const shops = { modules: { shelves: Shelves, items: Items }, routes: [itemsApi()] };

describe('a live stream under an isolating context value', () => {
  it('ends for a cascade under its own value, whichever stream was opened first', async () => {
    const site = await start('sqlite', shops);
    const { id } = await site.shelves.create({ name: 'top' });
    const a = await follow(site, '/items/live', { 'x-shop': 'a' });
    const b = await follow(site, '/items/live', { 'x-shop': 'b' });
    await shop.run('b', () => site.shelves.delete(id));
    await shop.run('a', () => site.items.create({ name: 'after' }));
    await until(() => b.isClosed && a.events.length === 1);
    assert.equal(a.isClosed, false);
  });

  it('is checked again in the values that it was opened with', async () => {
    const language = defineContext('language');
    const seen = { scope: [], guard: [] };
    const note = (list) => list.push([shop.current, language.current]);
    const Api = itemsApi(
      { scope: () => (note(seen.scope), {}) },
      authorize(() => note(seen.guard) > 0),
    );
    const site = await startWithUsers('sqlite', { ...shops, routes: [Api] });
    const stream = await follow(await site.as(1), '/items/live', { 'x-shop': 'a' });
    await shop.run('a', () => language.run('fr', () => site.items.create({ name: 'tea' })));
    await until(() => stream.events.length === 1);
    for (const list of [seen.scope, seen.guard])
      assert.deepEqual(list.slice(0, 2), [
        ['a', undefined],
        ['a', undefined],
      ]);
  });
});

describe('a live stream whose user is read through a Model', () => {
  it('sends nothing after a write that takes the role away', async () => {
    class People extends Model('people', { role: field.string() }) {}
    const Api = decorate(resource('/players', Players, { live: true }), [authorize({ role: 'admin' })]);
    const site = await startWithUsers('sqlite', { modules: { ...league, people: People }, routes: [Api] });
    await site.people.create({ role: 'admin' });
    site.app.resolve('auth').deserializeUser = (id) => site.people.get(id);
    const stream = await follow(await site.as(1), '/players/live');
    await site.players.create({ name: 'early' });
    await until(() => stream.events.length === 1);
    await site.people.update(1, { role: 'guest' });
    await site.players.create({ name: 'late' });
    await until(() => stream.isClosed);
    assert.deepEqual(summary(stream), ['created early']);
  });
});

describe('live streams on two replicas', () => {
  needsRedis();

  async function replicas(begin, parts) {
    const { port } = await startRedis();
    const params = { 'redis host': '127.0.0.1', 'redis port': port };
    const one = await begin('sqlite', { ...parts, params });
    return [one, await begin(one.database, { ...parts, params })];
  }

  it('filter by dates, and keep hidden fields from clients but not from watchers', async () => {
    const [one, two] = await replicas(start, { routes });
    const stream = await follow(two, '/players/live?joined[gt]=2020-01-01');
    const watched = [];
    two.players.watch({ secret: 'shh' }, (_, row) => watched.push(row));
    const [, row] = await one.players.create([
      { name: 'old', joined: new Date(0) },
      { name: 'new', joined: new Date(), secret: 'shh' },
    ]);
    await until(() => stream.events.length > 0 && watched.length > 0);
    assert.deepEqual([summary(stream), watched, /shh/.test(stream.text)], [['created new'], [row], false]);
  });

  it('hear only the changes under their isolating context value', async () => {
    const [one, two] = await replicas(start, shops);
    const streams = [];
    for (const site of [one, two])
      for (const name of ['a', 'b', '']) streams.push(await follow(site, '/items/live', { 'x-shop': name }));
    await one.items.create({ name: 'none' });
    for (const name of ['a', 'b']) await shop.run(name, () => one.items.create({ name }));
    await shop.run('a', () => one.items.create({ name: 'last a' }));
    const expected = [['a', 'last a'], ['b'], ['none', 'a', 'b', 'last a']];
    await until(() => streams.every(({ events }, index) => events.length >= expected[index % 3].length));
    assert.deepEqual(
      streams.map(({ events }) => events.map(([, row]) => row.name)),
      [...expected, ...expected],
    );
  });

  it('tell each owner of their own rows alone', async () => {
    const [one, two] = await replicas(startWithUsers, notes);
    const streams = [
      await follow(await two.as(1), '/notes/live'),
      await follow(await two.as(2), '/notes/live'),
    ];
    const { id } = await one.notes.create({ text: 'first', userId: 1 });
    await one.notes.update(id, { text: 'given away', userId: 2 });
    await until(() => streams[0].events.length === 2 && streams[1].events.length === 1);
    assert.deepEqual(
      streams.map((each) => summary(each, 'text')),
      [['created first', `deleted {"id":${id}}`], ['updated given away']],
    );
  });
});
