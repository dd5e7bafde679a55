import assert from 'node:assert/strict';
import { EventEmitter, on, once } from 'node:events';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { authorize, cache, eventStream, timeout, transaction } from 'ravel';
import { PostgresProvider } from 'ravel/providers/postgres';
import sinon from 'sinon';
import { follow } from '../../models/support';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { freshDatabase } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { loadBlock } from '../../support/recipes';
import { needsRedis, startRedis } from '../../support/redis';
import { routesOf, serveAccounts } from '../../support/sign-in';
import { gate, until } from '../../support/wait';

async function* listed(...events) {
  yield* events;
}

/** A source that yields one event, and then waits for the request's signal. `ended` lists the requests' paths. */
function waiting(ended) {
  return (ctx) =>
    eventStream(
      (async function* () {
        try {
          yield { event: 'hello', data: 1 };
          await sleep(600_000, undefined, { signal: ctx.signal });
        } finally {
          ended.push(ctx.path);
        }
      })(),
    );
}

describe('eventStream', () => {
  it('sends events as JSON on any verb, uncompressed, with status 200', async () => {
    const events = [
      { event: 'a', id: 7, data: 'x\n\nevent: forged' },
      { data: { id: 'é'.repeat(2000) } },
      { event: 'done' },
    ];
    const site = await serveOne('POST', (ctx) => void (ctx.body = eventStream(listed(...events))));
    const { status, headers, text } = await site.post('/x', { headers: { 'accept-encoding': 'gzip' } });
    assert.deepEqual(
      [status, headers['content-type'], headers['cache-control'], headers['content-encoding']],
      [200, 'text/event-stream; charset=utf-8', 'no-store, no-transform', undefined],
    );
    assert.deepEqual(text.split('\n\n'), [
      ': open',
      'event: a\nid: 7\ndata: "x\\n\\nevent: forged"',
      `data: {"id":"${'é'.repeat(2000)}"}`,
      'event: done\ndata: null',
      '',
    ]);
  });

  it('sends text as it is, one field for each line', async () => {
    const events = [
      { text: '[DONE]' },
      { event: 'a', text: ' <p>\r\n\revent: b\n' },
      { text: '' },
      { data: 1, text: 'x' },
    ];
    const site = await serveOne('GET', () => eventStream(listed(...events)));
    assert.deepEqual((await site.get('/x')).text.split('\n\n').slice(1, -1), [
      'data: [DONE]',
      'event: a\ndata:  <p>\ndata: \ndata: event: b\ndata: ',
      'data: ',
      'data: 1',
    ]);
  });

  it('tells an EventSource to try again during an outage, and no other client', async () => {
    const setup = (app) => {
      new PostgresProvider(app, 'db');
      app.set('db options', { host: '127.0.0.1', port: 1 });
    };
    const table = {
      'ALL down': [transaction, () => eventStream(listed())],
      'GET late': [timeout(10), (ctx) => once(ctx.signal, 'abort')],
      'GET bug': () => assert.fail(),
      'GET refused': (ctx) => ctx.throw(403),
    };
    const site = await serve({ setup, routes: [routesOf(table)] });
    const headers = { accept: 'text/event-stream' };
    for (const path of ['/down', '/late']) {
      const response = await site.get(path, { headers });
      assert.deepEqual(
        [response.status, response.headers['content-type']],
        [200, 'text/event-stream; charset=utf-8'],
      );
      assert.match(response.text, /^retry: \d+\n\n$/);
    }
    const others = [
      site.get('/down'),
      site.post('/down', { headers }),
      site.get('/bug', { headers }),
      site.get('/refused', { headers }),
    ];
    assert.deepEqual(
      (await Promise.all(others)).map(({ status }) => status),
      [503, 503, 500, 403],
    );
  });

  it('tells an EventSource to try again when its user cannot be looked up', async () => {
    const site = await serveAccounts({ table: { 'GET feed': [authorize({ team: 'red' }), waiting([])] } });
    const bob = await site.signIn('bob');
    Object.defineProperty(site.users, 2, { get: () => assert.fail('The lookup failed.') });
    assert.equal((await bob.get('/feed')).status, 500);
    assert.match((await bob.get('/feed', { headers: { accept: 'text/event-stream' } })).text, /^retry:/);
  });

  it('is never cached', async () => {
    let n = 0;
    const site = await serveOne('GET', () => eventStream(listed({ data: ++n })), { decorators: [cache] });
    await site.get('/x');
    assert.match((await site.get('/x')).text, /data: 2/);
  });

  it('reads its source after the commit, and releases it unread after a rollback or for HEAD', async () => {
    const database = await freshDatabase('sqlite');
    const emitter = new EventEmitter();
    const order = [];
    function handler(ctx) {
      if (ctx.query.fail || ctx.method === 'HEAD') ctx.body = eventStream(on(emitter, 'event'));
      if (ctx.query.fail) ctx.throw(409);
      if (ctx.body) return;
      this.db.afterCommit(() => sleep(20).then(() => order.push('committed')));
      return eventStream(
        (async function* () {
          order.push('read');
          yield { data: 1 };
        })(),
      );
    }
    const site = await serveOne('GET', handler, { decorators: [transaction], setup: database.register });
    await site.get('/x');
    assert.deepEqual(order, ['committed', 'read']);
    const failed = await site.get('/x?fail=1');
    assert.deepEqual([failed.status, failed.headers['content-type']], [409, 'text/plain; charset=utf-8']);
    assert.equal((await site.head('/x')).status, 200);
    await until(() => emitter.listenerCount('event') === 0);
  });

  it('reads no faster than the client, and ends the source when the client leaves', async () => {
    let [made, isEnded] = [0, false];
    async function* endless() {
      try {
        for (;;) yield { data: `${++made}`.padEnd(100_000) };
      } finally {
        isEnded = true;
      }
    }
    const site = await serveOne('GET', () => eventStream(endless()));
    const socket = once(site.app.server, 'connection');
    const response = await fetch(`http://127.0.0.1:${site.port}/x`);
    const [{ _httpMessage: res }] = await socket;
    await until(async () => {
      const before = made;
      await site.get('/other');
      return res.writableNeedDrain && made === before;
    });
    assert.ok(made < 500, `${made} events were made`);
    await response.body.cancel();
    await until(() => isEnded);
  });

  it('has a heartbeat, and no timer once the last stream has ended', async () => {
    const ended = [];
    const site = await serveOne('GET', waiting(ended));
    const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    afterTest(() => clock.restore());
    const stream = await follow(site, '/x');
    await until(() => stream.events.length === 1);
    clock.tick(15_000);
    await until(() => stream.text.endsWith('\n\n:\n\n'));
    stream.response.destroy();
    await until(() => ended.length === 1);
    assert.equal(clock.countTimers(), 0);
  });

  it('ends cleanly when the app closes', async () => {
    const ended = [];
    const site = await serveOne('GET', waiting(ended));
    const stream = await follow(site, '/x');
    await until(() => stream.events.length === 1);
    await site.app.close();
    await until(() => stream.isClosed);
    assert.deepEqual([ended, stream.response.complete], [['/x'], true]);
  });

  for (const [what, source, message] of [
    [
      'throws',
      () =>
        Readable.from(listed({ event: 'a', data: 1 }, Promise.reject(new Error('broken'))), {
          highWaterMark: 0,
        }),
      /broken/,
    ],
    [
      'yields a line break in a name',
      () => listed({ event: 'a', data: 1 }, { event: 'b\ndata: 2', data: 1 }),
      /line break/,
    ],
    ['yields a text that is no string', () => listed({ event: 'a', data: 1 }, { text: 1 }), /not a string/],
    ['yields no event', () => listed({ event: 'a', data: 1 }, 'text'), /not an event/],
    ['yields data with no JSON form', () => listed({ event: 'a', data: 1 }, { data: 1n }), /BigInt/],
  ]) {
    it(`is cut, after the earlier events, and logged when its source ${what}`, async () => {
      const site = await serveOne('GET', () => eventStream(source()));
      const logs = captureLogs(site.app, 'error');
      const stream = await follow(site, '/x');
      await until(() => stream.isClosed);
      assert.deepEqual([stream.events, stream.response.complete], [[['a', 1]], false]);
      assert.match(JSON.stringify(logs), message);
    });
  }

  it('refuses a source that is no async iterable', () => {
    for (const source of [listed, undefined, 'text'])
      assert.throws(() => eventStream(source), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it('works over HTTP/2, and ends its source when that stream is closed or the app is', async () => {
    const ended = [];
    const app = createApp({ routes: [routesOf({ 'GET one': waiting(ended), 'GET two': waiting(ended) })] });
    await app.init();
    const server = http2.createServer(app.callback()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    afterTest(() => (session.destroy(), server.close()));
    const [one, two] = ['/one', '/two'].map((path) => {
      const request = Object.assign(session.request({ ':path': path }), { text: '' });
      return request.on('data', (chunk) => (request.text += chunk));
    });
    await until(() => one.text.includes('data: 1') && two.text.includes('data: 1'));
    one.close(http2.constants.NGHTTP2_CANCEL);
    await until(() => ended.length === 1);
    await Promise.all([once(two, 'end'), app.close()]);
    await until(() => ended.length === 2);
  });

  it('ends within 15 s for a user who no longer passes', async () => {
    const ended = [];
    const guarded = [authorize({ team: 'red' }), waiting(ended)];
    const site = await serveAccounts({ table: { 'GET feed': guarded, 'ALL any': guarded } });
    const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    afterTest(() => clock.restore());
    const [ann, ...bobs] = [
      await follow(await site.signIn('ann'), '/feed'),
      await follow(await site.signIn('bob'), '/feed'),
      await follow(await site.signIn('bob'), '/any'),
    ];
    site.users[2].team = 'blue';
    clock.tick(10_000);
    await until(() => bobs.every(({ isClosed }) => isClosed) && ended.length === 2);
    assert.equal(ann.isClosed, false);
  });

  it('cancels a web stream that is waiting, and releases the source of a client that left before the answer', async () => {
    const [cancel, emitter, entered] = [sinon.spy(), new EventEmitter(), gate()];
    const table = {
      'GET web': () =>
        eventStream(new ReadableStream({ start: (out) => out.enqueue({ event: 'a', data: 1 }), cancel })),
      async 'GET slow'(ctx) {
        const source = on(emitter, 'event');
        entered.open();
        await once(ctx.signal, 'abort');
        return eventStream(source);
      },
    };
    const site = await serve({ routes: [routesOf(table)] });
    const stream = await follow(site, '/web');
    await until(() => stream.events.length === 1);
    stream.response.destroy();
    await until(() => cancel.called);

    const leaving = new AbortController();
    fetch(`http://127.0.0.1:${site.port}/slow`, { signal: leaving.signal }).catch(() => {});
    await entered;
    leaving.abort();
    await until(() => emitter.listenerCount('event') === 0);
  });

  it("outlasts its handler's deadline", async () => {
    async function* slow(signal) {
      yield { event: 'late', data: await sleep(1200, 1, { signal }) };
    }
    const site = await serveOne('GET', (ctx) => eventStream(slow(ctx.signal)), {
      decorators: [timeout(1000)],
    });
    assert.match((await site.get('/x')).text, /event: late/);
  });

  it("passes a user's events on, as the manual shows", async () => {
    const Feed = loadBlock('docs/event-streams.md', 'routes/feed.ts').exports.default;
    const site = await serveAccounts({ routes: [Feed] });
    const stream = await follow(await site.signIn('bob'), '/feed');
    const { eventBus } = internalsOf(site.app);
    for (const userId of [1, 2]) eventBus.events.emit('order.shipped', { userId });
    await until(() => stream.events.length > 0);
    assert.deepEqual(stream.events, [['shipped', { userId: 2 }]]);
    stream.response.destroy();
    await until(() => !eventBus.hasListener('order.shipped'));
  });

  describe('on two replicas', () => {
    needsRedis();

    it('ends when its user signs out on the other, before any later event', async () => {
      const { params } = await startRedis();
      const table = {
        'GET feed'() {
          const source = new Readable({ objectMode: true, read() {} });
          source.on(
            'close',
            this.events.on('news', (data) => source.push({ event: 'news', data }), { broadcast: true }),
          );
          return eventStream(source);
        },
        async 'POST farewell'(ctx) {
          await ctx.logout();
          this.events.emit('news', 'late');
        },
      };
      const [one, two] = [await serveAccounts({ params, table }), await serveAccounts({ params, table })];
      const [ann, bob] = [await one.signIn('ann'), await one.signIn('bob')];
      const [leaving, staying] = [
        await follow(two.browser(ann.jar), '/feed'),
        await follow(two.browser(bob.jar), '/feed'),
      ];
      await ann.post('/farewell');
      await until(() => leaving.isClosed && staying.events.length === 1);
      assert.deepEqual(leaving.events, []);
    });
  });
});
