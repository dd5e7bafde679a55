import assert from 'node:assert/strict';
import { decorate, defineContext, Module, on } from 'ravel';
import { serve } from '../../support/app';
import { freshDatabase } from '../../support/databases';
import { needsRedis, startRedis } from '../../support/redis';
import { until } from '../../support/wait';

const shop = defineContext('shop', { isolates: true });
const region = defineContext('region', { isolates: true });
const locale = defineContext('locale');
const BROADCAST = { broadcast: true };

/** An app whose `heard` lists what its `@on` method hears of 'sold', with the values that it runs in. */
async function member(params = {}, setup = undefined) {
  const heard = [];
  class Sales extends Module {
    note(item) {
      heard.push([item, shop.current, locale.current]);
    }
  }
  decorate(Sales, [], { note: [on('sold', BROADCAST)] });
  const { app } = await serve({ modules: { sales: Sales }, params, setup });
  const { events, db, kvstore } = app.resolve(Sales);
  return { events, db, kvstore, heard };
}

describe('context values in events', () => {
  needsRedis();

  it('reach every replica as they were at emit(), and no other event', async () => {
    const { params } = await startRedis();
    const database = await freshDatabase('sqlite');
    const here = await member(params, (app) => database.register(app));
    const there = await member(params);
    await shop.run('at the commit', () =>
      here.db.scoped(() => {
        shop.run('a', () => locale.run('fr\n\t', () => here.events.emit('sold', 1)));
        shop.run('b', () => here.events.emit('unheard'));
        shop.run(undefined, () => here.events.emit('sold', 2));
        shop.run({ id: 3 }, () => here.events.emit('sold', 3));
      }),
    );
    await until(() => there.heard.length === 3);
    const expected = [
      [1, 'a', 'fr\n\t'],
      [2, undefined, undefined],
      [3, { id: 3 }, undefined],
    ];
    assert.deepEqual([here.heard, there.heard], [expected, expected]);
  });

  it('keep a listener that was added under an isolating value to that value', async () => {
    const { params } = await startRedis();
    const here = await member(params);
    const there = await member(params);
    const heard = { local: [], remote: [], all: [] };
    const listen = ({ events }, list, options) => events.on('sold', (item) => list.push(item), options);
    shop.run('a', () => locale.run('de', () => listen(here, heard.local)));
    shop.run('a', () => listen(there, heard.remote, BROADCAST));
    locale.run('de', () => listen(there, heard.all, BROADCAST));

    shop.run('a', () => here.events.emit('sold', 'a'));
    shop.run('b', () => here.events.emit('sold', 'b'));
    here.events.emit('sold', 'none');
    shop.run('a', () => region.run('north', () => here.events.emit('sold', 'a north')));
    await until(() => heard.all.length === 4);
    assert.deepEqual(heard, {
      local: ['a', 'a north'],
      remote: ['a', 'a north'],
      all: ['a', 'b', 'none', 'a north'],
    });
  });

  it("are those of a listener's own emit(), though it waits for the event before it", async () => {
    const { events, heard } = await member();
    events.on('ordered', () => shop.run('b', () => events.emit('sold', 1)));
    shop.run('a', () => events.emit('ordered'));
    await until(() => heard.length === 1);
    assert.deepEqual(heard, [[1, 'b', undefined]]);
  });

  it('travel in a line that release 1.1 skips, and its messages are still read', async () => {
    const server = await startRedis();
    const { events, kvstore, heard } = await member(server.params);
    const channel = 'ravel:events:v1:0';
    const sent = [];
    const subscriber = kvstore.clone().on('message', (_, text) => sent.push(text));
    await subscriber.subscribe(channel);
    shop.run('a', () => events.emit('sold', 1));
    await until(() => sent.length === 1);
    assert.deepEqual(sent[0].split('\n').slice(1), [
      '"ravel.context.v1"\t{"isolating":{"shop":"a"}}',
      '"sold"\t1',
    ]);

    await server.call(
      'publish',
      channel,
      'old 1\n"sold"\t2\n"ravel.context.v1"\t{broken\n"sold"\t3\n"sold"\t4',
    );
    await until(() => heard.length === 3);
    assert.deepEqual(heard.slice(1), [
      [2, undefined, undefined],
      [4, undefined, undefined],
    ]);
  });

  for (const kind of ['in process', 'on Redis']) {
    it(`don't reach a subscriber of the store ${kind}`, async () => {
      const { app } = await serve({ params: kind === 'on Redis' ? (await startRedis()).params : {} });
      const seen = [];
      await shop.run('a', async () => {
        const subscriber = app.kvstore.clone();
        for (const event of ['ready', 'message'])
          subscriber.on(event, () => seen.push([event, shop.current]));
        await subscriber.subscribe('news');
        await app.kvstore.publish('news', 'hello');
      });
      await until(() => seen.length === 2);
      assert.deepEqual(seen, [
        ['ready', undefined],
        ['message', undefined],
      ]);
    });
  }
});
