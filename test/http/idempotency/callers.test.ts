// Whose key it is: isolating values, and the options `key` and `caller`.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { before, defineContext, defineStep, idempotent, validate } from 'ravel';
import { z } from 'zod';
import { channelOf, join, serveSockets } from '../../sockets/support';
import { createApp } from '../../support/app';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';
import { failureOf, gate, until } from '../../support/wait';
import { isReplay, keyed, payments } from './support';

const shop = defineContext('shop', { isolates: true });
const enterShop = (ctx, next) => shop.run(ctx.get('x-shop') || undefined, next);
const stepAt = (at) => defineStep('shop', { at }, () => enterShop)();
const payIn = (site, name) => site.post('/pay', keyed('k', { headers: { 'x-shop': name } }));

describeDatabases('an isolating value and idempotency keys', (kind) => {
  const setters = {
    "a step at 'guarded'": stepAt('guarded'),
    '@before': before(enterShop),
    "a step at 'handler'": stepAt('handler'),
  };
  for (const [title, setter] of Object.entries(setters)) {
    it(`keeps keys apart when ${title} sets it`, async () => {
      const response = z.object({ text: z.string(), at: z.date() });
      const answer = (_, run) => ({ text: `${shop.current} ${run}`, at: new Date(0) });
      const { site, start, count } = await payments(kind, answer, {
        decorators: [setter, validate({ response })],
      });
      const texts = [];
      for (const replica of [site, await start()])
        for (const name of ['a', 'b', '', 'a']) texts.push((await payIn(replica, name)).json.text);
      assert.equal(texts.join(), 'a 1,b 2,undefined 3,a 1,a 1,b 2,undefined 3,a 1');
      assert.equal(await count(), 3);
    });
  }
});

describe('the caller of an idempotency key', () => {
  it('has the id of release 1.1 under no isolating value', async () => {
    const locale = defineContext('locale');
    const { site, db } = await payments('sqlite', undefined, {
      decorators: [before((_, next) => locale.run('fr', next))],
    });
    await site.post('/pay', keyed());
    const id = createHash('sha256').update('["shop.test","POST /pay",null,{},"k"]').digest('hex');
    assert.deepEqual(await db.query('select id from ravel_idempotency_v1'), [{ id }]);
  });

  it('is not refused because the same key is under way for another value', async () => {
    const release = gate();
    let arrivals = 0;
    const counting = defineStep('count', { at: 'guarded' }, () => (_, next) => (arrivals++, next()));
    const { site, runs } = await payments('sqlite', () => release.then(() => shop.current), {
      decorators: [counting(), before(enterShop)],
    });
    const first = payIn(site, 'a');
    await until(() => runs() === 1);
    const second = site.post('/pay', { headers: { ...keyed().headers, 'x-shop': 'b' } });
    await until(() => arrivals === 2);
    release.open();
    assert.deepEqual([(await first).text, (await second).text], ['a', 'b']);
  });

  it('is what `caller` says, whatever the host and the token', async () => {
    const caller = (ctx) => ctx.headers['x-account'];
    const { site, count } = await payments('sqlite', undefined, { options: { caller } });
    const pay = (headers) => site.post('/pay', keyed('k', { headers }));
    await pay({ 'x-account': '1', authorization: 'Token old' });
    assert.ok(isReplay(await pay({ 'x-account': '1', authorization: 'Token new', host: 'other.test' })));
    assert.deepEqual((await pay({ 'x-account': '2', authorization: 'Token old' })).json, { id: 2 });
    assert.deepEqual([(await pay({})).status, await count()], [500, 2]);
  });
});

describe("@idempotent's `key`", () => {
  it('takes the place of the header, in OpenAPI too', async () => {
    const options = { required: true, key: (ctx) => ctx.request.body.event };
    const { site } = await payments('sqlite', undefined, { options });
    const pay = (event, header = 'k') => site.post('/pay', keyed(header, { json: { event } }));
    const ids = [];
    for (const event of ['a', 7, 'a', 7]) ids.push((await pay(event, `"bad ${ids.length}`)).json.id);
    assert.deepEqual(ids, [1, 2, 1, 2]);
    for (const event of [undefined, '', {}, true, 1.5, 'x'.repeat(256)])
      assert.equal((await pay(event)).status, 400);
    const { parameters, responses } = site.app.openapi().paths['/pay'].post;
    assert.equal(parameters, undefined);
    for (const status of [400, 409, 422]) assert.match(responses[status].description, /idempotency key/);
  });

  it('is needed on a Channel and on its messages', async () => {
    const db = await freshDatabase('sqlite');
    for (const channel of [channelOf({ pay: [idempotent, () => {}] }), channelOf({}, [idempotent])]) {
      const app = createApp({ routes: [channel], setup: (app) => db.register(app) });
      const { reason, message } = await failureOf(() => app.init());
      assert.equal(reason, 'RAVEL_DECORATOR_MISPLACED');
      assert.match(message, /has no effect/);
    }
  });
});

describeDatabases('a socket message with a key', (kind) => {
  it('takes effect once for each caller, and gets its first answer again', async () => {
    const db = await freshDatabase(kind);
    await db.query('create table payments (amount int)');
    const release = gate();
    let runs = 0;
    async function pay({ data, transaction }) {
      const run = ++runs;
      await sql(transaction.db, 'insert into payments values (5)');
      if (data.isSlow) await release;
      if (data.fails) throw new Error('The card reader broke.');
      return data.isQuiet ? undefined : { run, at: new Date(0), scan: new Uint8Array([0, 255]) };
    }
    const channel = channelOf({ pay: [idempotent({ key: (ctx) => ctx.data.key }), pay] });
    const site = await serveSockets(channel, { setup: (app) => db.register(app) });
    const ann = await join(site, { auth: { token: 'ann' } });
    const annAgain = await join(site, { auth: { token: 'ann' } });
    const bob = await join(site, { auth: { token: 'bob' } });

    const first = await ann.ask('pay', { key: 'k', amount: 5 });
    assert.deepEqual(first, { run: 1, at: '1970-01-01T00:00:00.000Z', scan: Buffer.from([0, 255]) });
    assert.deepEqual(await annAgain.ask('pay', { amount: 5, key: 'k' }), first);
    assert.equal((await bob.ask('pay', { key: 'k', amount: 5 })).run, 2);
    assert.equal(await ann.ask('pay', { key: 'k', amount: 6 }), 422);
    assert.equal(await ann.ask('pay', { key: {} }), 400);
    assert.equal(await ann.ask('pay', { key: 'quiet', fails: true }), 500);
    for (let n = 0; n < 2; n++)
      assert.equal(await ann.ask('pay', { key: 'quiet', isQuiet: true }), undefined);

    const slow = ann.ask('pay', { key: 'slow', isSlow: true });
    await until(() => runs === 5);
    assert.equal(await annAgain.ask('pay', { key: 'slow', isSlow: true }), 409);
    release.open();
    await slow;
    assert.equal((await db.query('select amount from payments')).length, 4);
  });
});
