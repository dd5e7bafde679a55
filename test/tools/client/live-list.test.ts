import assert from 'node:assert/strict';
import fs from 'node:fs';
import fc from 'fast-check';
import { authenticated, decorate } from 'ravel';
import { liveList } from 'ravel/client';
import sinon from 'sinon';
import { compareRows } from '../../../lib/tools/client/order';
import { resource, startWithUsers, walk } from '../../models/support';
import { afterTest } from '../../support/cleanup';
import { describeDatabases } from '../../support/databases';
import { until } from '../../support/wait';
import { listOf, startProxy, startThings, Things, THINGS } from '../../http/streams/support';

const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

describe('liveList', () => {
  it('follows every page, tells subscribers, and keeps its rows through a reconnection', async () => {
    const site = await startThings('sqlite');
    const proxy = await startProxy(site.port);
    await site.things.create(Array.from({ length: 120 }, (_, n) => ({ n })));
    const list = listOf(proxy, '/things/?n[gte]=10&sort=-n');
    const { subscribe, close } = list;
    const seen = [];
    subscribe((rows) => seen.push(`${list.status} ${rows.length} ${rows[0]?.n}`));
    const gone = sinon.spy();
    subscribe(gone)();
    await until(() => list.status === 'live');
    const [before, second] = [list.rows, list.rows[1]];

    await site.things.update(1, { n: 500 });
    await until(() => list.rows !== before);
    proxy.isDown = true;
    proxy.cut();
    await until(() => list.status === 'reconnecting');
    await site.things.delete(1);
    proxy.isDown = false;
    await until(() => list.status === 'live');
    assert.deepEqual(seen, [
      'loading 0 undefined',
      'live 110 119',
      'live 111 500',
      'reconnecting 111 500',
      'live 110 119',
    ]);
    assert.deepEqual([before.length, list.rows[1] === second, gone.callCount], [110, true, 1]);
    close();
    assert.equal(list.status, 'closed');
  });

  it('sends its headers, and is refused for good by a 4xx', async () => {
    const Api = decorate(resource('/things', Things, { live: true }), [authenticated]);
    const site = await startWithUsers('sqlite', { ...THINGS, routes: [Api] });
    await site.things.create({ n: 1 });
    const ann = await site.as(1);
    const headers = new Headers({ cookie: [...ann.jar].map((pair) => pair.join('=')).join('; ') });
    const [list, wrong] = [listOf(site, '/things', { headers }), listOf(site, '/things?nope=1', { headers })];
    await until(() => list.status === 'live' && wrong.status === 'refused');
    await ann.post('/auth/logout');
    await until(() => list.status === 'refused');
    assert.equal(list.rows.length, 1);
    assert.match(list.error.message, /401/);
  });

  it('waits longer after each failure, up to 8 s, and leaves no timer when closed', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
    afterTest(() => clock.restore());
    const times = [];
    const list = liveList('/things', {
      fetch: async () => (times.push(Date.now()), new Response(null, { status: 502 })),
    });
    await clock.tickAsync(60_000);
    const pauses = times.slice(1).map((time, index) => time - times[index]);
    assert.ok(pauses[0] <= 250 && pauses.slice(5).every((ms) => ms >= 3999 && ms <= 8000), String(pauses));
    list.close();
    await clock.tickAsync(0);
    assert.equal(clock.countTimers(), 0);
  });

  it('reconnects when the stream has been silent for 40 s', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    afterTest(() => clock.restore());
    const headers = { 'content-type': 'text/event-stream' };
    const fetch = sinon.spy(async (url) =>
      url === 'things' ? Response.json([]) : new Response(new ReadableStream(), { headers }),
    );
    const list = liveList('things', { fetch });
    await clock.tickAsync(39_000);
    assert.deepEqual([list.status, fetch.callCount], ['live', 2]);
    await clock.tickAsync(2000);
    list.close();
    assert.deepEqual(
      fetch.args.map(([url]) => url),
      ['things/live', 'things', 'things/live', 'things'],
    );
  });

  it('orders numbers that are written as text by value', () => {
    const sorted = ['-10.50', '-0.25', '0.00', '9.99', '10.00', '9007199254740992.01', '9007199254740992.02'];
    const rows = sorted.toReversed().map((price) => ({ price }));
    rows.sort((a, b) => compareRows([{ name: 'price', isNumeric: true }], a, b));
    assert.deepEqual(
      rows.map(({ price }) => price),
      sorted,
    );
  });

  it('is one module for browsers, which imports nothing', () => {
    const source = fs.readFileSync(`${__dirname}/../../../dist/client.mjs`, 'utf8');
    assert.match(source, /export \{\s*liveList\s*\}/);
    assert.doesNotMatch(source, /^import |\brequire\(|\bprocess\.|\bBuffer\b/m);
  });
});

describeDatabases('liveList', (kind) => {
  const values = fc.record({
    n: fc.option(fc.integer({ min: -1, max: 5 })),
    text: fc.constantFrom(
      '',
      'a',
      'B',
      'é',
      '\uff5e',
      '😀',
      '10',
      '9',
      `${'x'.repeat(255)}b`,
      `${'x'.repeat(255)}a`,
    ),
  });
  const write = fc.record({
    verb: fc.constantFrom('create', 'update', 'update', 'delete'),
    pick: fc.nat(),
    values,
  });
  /** What happens just before one of the list's requests, and just after its response. */
  const turn = fc.record({
    before: fc.array(write, { maxLength: 3 }),
    after: fc.array(write, { maxLength: 3 }),
  });
  const scenario = fc.record({
    query: fc.constantFrom('sort=-n', 'sort=n,-text', 'sort=text&n[gte]=1', 'sort=-text&n[ne]=2', 'n[lt]=4'),
    turns: fc.array(turn, { minLength: 8, maxLength: 12 }),
    cutAt: fc.option(fc.nat(5)),
    last: fc.array(write, { minLength: 1, maxLength: 6 }),
  });

  it('ends up with the rows of the database, however writes, pages and disconnections interleave', async function () {
    this.timeout(90_000);
    const site = await startThings(kind);
    const proxy = await startProxy(site.port);
    const ids = (await site.things.create(fc.sample(values, { numRuns: 12, seed: 2 }))).map(({ id }) => id);
    async function apply(writes) {
      for (const { verb, pick, values: row } of writes) {
        if (verb === 'create' || ids.length < 6) ids.push((await site.things.create(row)).id);
        else if (verb === 'update') await site.things.update(ids[pick % ids.length], row);
        else await site.things.delete(ids.splice(pick % ids.length, 1)[0]);
      }
    }
    let writing = Promise.resolve();
    const queue = (writes = []) => (writing = writing.then(() => apply(writes)));

    const property = fc.asyncProperty(scenario, async ({ query, turns, cutAt, last }) => {
      let count = 0;
      async function interleaving(url, init) {
        const at = count++;
        await queue(turns[at]?.before);
        const response = await fetch(url, init);
        await queue(turns[at]?.after);
        if (at === cutAt) proxy.cut();
        return response;
      }
      const list = listOf(proxy, `/things?limit=3&${query}`, { fetch: interleaving });
      try {
        await until(() => list.status === 'live');
        await queue(last);
        let expected;
        const isRight = async () => isSame(list.rows, (expected = await walk(site, `/things?${query}`)));
        await until(async () => list.status === 'live' && (await isRight())).catch(() =>
          assert.deepEqual(list.rows, expected),
        );
      } finally {
        list.close();
        await writing;
      }
    });
    await fc.assert(property, { seed: 18, numRuns: kind === 'sqlite' ? 25 : 8, endOnFailure: true });
  });
});
