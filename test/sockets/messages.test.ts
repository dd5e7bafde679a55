import assert from 'node:assert/strict';
import { once } from 'node:events';
import fc from 'fast-check';
import {
  ApplicationError,
  authenticated,
  authorize,
  cache,
  invalidates,
  rateLimit,
  timeout,
  validate,
} from 'ravel';
import { z } from 'zod';
import { captureLogs } from '../support/app';
import { gate, until } from '../support/wait';
import { channelOf, join, serveSockets } from './support';

async function clientOf(table, options = {}, parts = {}) {
  const site = await serveSockets(channelOf(table), parts);
  return Object.assign(await join(site, options), { site });
}

describe("a message's acknowledgement", () => {
  it('holds what the handler returned', async () => {
    const client = await clientOf({ echo: (ctx) => ctx.data, later: async (ctx) => ctx.data, nothing() {} });
    for (const name of ['echo', 'later']) {
      for (const data of [
        0,
        false,
        '',
        null,
        'é😀',
        [1, { a: [] }],
        { error: 1 },
        { file: Buffer.from([0, 255]) },
      ])
        assert.deepEqual(await client.emitWithAck(name, data), { data });
    }
    assert.deepEqual([await client.emitWithAck('nothing'), await client.emitWithAck('echo')], [{}, {}]);
    assert.equal(await client.ask('echo', 'first', 'second'), 'first');
  });

  it('is a 404 for a name that has no @message', async () => {
    const client = await clientOf({ say() {}, connect() {} });
    for (const name of ['nope', 'SAY', 'constructor', '__proto__', 'to', 'emit', 'error', 7])
      assert.equal(await client.ask(name), 404, String(name));
  });

  it('is left to a listener that the app put on the socket', async () => {
    const client = await clientOf({ connect: (ctx) => void ctx.client.on('own', (reply) => reply('mine')) });
    assert.equal(await client.emitWithAck('own'), 'mine');
  });

  it("has the status and text of the app's own error", async () => {
    const client = await clientOf({
      take: () => Promise.reject(new ApplicationError.NotFound('No such line.')),
    });
    assert.deepEqual(await client.emitWithAck('take'), {
      error: { status: 404, title: 'Not Found', detail: 'No such line.' },
    });
  });

  it('is a bare 500 for anything unexpected, which is logged', async () => {
    const circular = {};
    circular.secret = circular;
    const table = {
      throws() {
        throw new Error('a secret');
      },
      rejects: () => Promise.reject('a secret'),
      empty: () => Promise.reject(undefined),
      server: (ctx) => ctx.throw(500, 'a secret'),
      bigint: () => ({ secret: 1n }),
      circular: async () => circular,
    };
    const client = await clientOf(table);
    const logs = captureLogs(client.site.app, 'error');
    const error = { status: 500, title: 'Internal Server Error', detail: 'Internal Server Error' };
    for (const name of Object.keys(table)) {
      assert.deepEqual(await client.emitWithAck(name), { error }, name);
      assert.match(logs.at(-1).message, new RegExp(`^MESSAGE /chat ${name} failed`));
    }
  });
});

describe("a message's steps", () => {
  it('guard it', async () => {
    const site = await serveSockets(
      channelOf({
        mine: [authenticated, () => 'yes'],
        kick: [authorize({ role: 'admin' }), () => 'yes'],
        own: [authorize((user, ctx) => user.name === ctx.data), () => 'yes'],
      }),
    );
    const answers = async (token) => {
      const client = await join(site, { auth: { token } });
      return Promise.all(['mine', 'kick', 'own'].map((name) => client.ask(name, 'bob')));
    };
    assert.deepEqual(await answers(undefined), [401, 401, 401]);
    assert.deepEqual(await answers('bob'), ['yes', 403, 'yes']);
    assert.deepEqual(await answers('ann'), ['yes', 'yes', 403]);
  });

  it('validate its payload and its result', async () => {
    const schemas = {
      body: z.object({ n: z.coerce.number() }),
      response: z.object({ n: z.number().max(9) }),
    };
    const client = await clientOf({ add: [validate(schemas), (ctx) => ({ ...ctx.input.body, secret: 1 })] });
    assert.deepEqual(await client.ask('add', { n: '3' }), { n: 3 });
    assert.deepEqual([await client.ask('add'), await client.ask('add', { n: 10 })], [400, 500]);
    const { error } = await client.emitWithAck('add', { n: 'x' });
    assert.deepEqual([error.status, error.title, error.errors.length], [400, 'Bad Request', 1]);
    assert.deepEqual([error.errors[0].in, String(error.errors[0].path)], ['body', 'n']);
  });

  it('share a rate limit among the sockets of one key', async () => {
    const limited = rateLimit({ limit: 2, per: 3600, key: (ctx) => ctx.user.id });
    const site = await serveSockets(channelOf({ say: [limited, () => 'ok'] }));
    const answers = [];
    for (const token of ['ann', 'ann', 'ann', 'bob'])
      answers.push(await (await join(site, { auth: { token } })).ask('say'));
    assert.deepEqual(answers, ['ok', 'ok', 429, 'ok']);
  });

  it('invalidate cached responses before the acknowledgement', async () => {
    let count = 0;
    const table = { 'GET count': [cache({ tags: ['count'] }), () => ({ count })] };
    const client = await clientOf({ add: [invalidates('count'), () => ++count] }, {}, { table });
    await client.site.get('/count');
    count++;
    assert.equal((await client.site.get('/count')).json.count, 0);
    await client.ask('add');
    assert.equal((await client.site.get('/count')).json.count, 2);
  });

  it("give it a deadline, from @timeout or 'request timeout', after which the next one runs", async () => {
    const signals = [];
    const hang = (ctx) => (signals.push(ctx.signal), gate());
    const table = { own: [timeout(20), hang], general: hang, next: [timeout(0), () => 'ran'] };
    const client = await clientOf(table, {}, { params: { 'request timeout': 40 } });
    assert.deepEqual(await Promise.all(['own', 'general', 'next'].map((name) => client.ask(name))), [
      503,
      503,
      'ran',
    ]);
    assert.deepEqual(
      signals.map(({ aborted }) => aborted),
      [true, true],
    );
  });

  for (const transport of ['websocket', 'polling']) {
    it(`are no part of a request, by ${transport}`, async () => {
      async function current() {
        await null;
        return this.app.currentContext === undefined;
      }
      const params = { 'request context': true };
      assert.equal(
        await (await clientOf({ current }, { transports: [transport] }, { params })).ask('current'),
        true,
      );
    });
  }
});

describe("one client's messages", () => {
  it('run one at a time and in order, however each ends', async () => {
    const trail = [];
    const note = ({ data: [id, fails] }) => {
      trail.push(id);
      if (fails) throw new Error('failed');
      return id;
    };
    async function slow(ctx) {
      trail.push(ctx.data[0]);
      await new Promise(setImmediate);
      return note(ctx);
    }
    const client = await clientOf({ quick: note, slow });
    const messages = fc.array(fc.tuple(fc.constantFrom('quick', 'slow'), fc.boolean()), { maxLength: 40 });
    const property = fc.asyncProperty(messages, async (sent) => {
      trail.length = 0;
      const answers = await Promise.all(sent.map(([name, fails], id) => client.ask(name, [id, fails])));
      assert.deepEqual(
        answers,
        sent.map(([, fails], id) => (fails ? 500 : id)),
      );
      assert.deepEqual(
        trail,
        sent.flatMap(([name], id) => (name === 'slow' ? [id, id] : [id])),
      );
    });
    await fc.assert(property, { seed: 23, numRuns: 30 });
  });

  it('wait 100 deep at most, and hold up no other client', async () => {
    const go = gate();
    const client = await clientOf({ hold: () => go, echo: (ctx) => ctx.data });
    const held = client.ask('hold');
    const answers = Array.from({ length: 103 }, (_, n) => client.ask('echo', `#${n}`));
    assert.deepEqual(await Promise.all(answers.slice(100)), [429, 429, 429]);
    assert.equal(await (await join(client.site)).ask('echo', 'other'), 'other');
    go.open('done');
    assert.equal(await held, 'done');
    assert.deepEqual(
      await Promise.all(answers.slice(0, 100)),
      Array.from({ length: 100 }, (_, n) => `#${n}`),
    );
    assert.equal(await client.ask('echo', 'again'), 'again');
  });

  for (const transport of ['websocket', 'polling']) {
    it(`all run in a burst that asks for no acknowledgement, by ${transport}`, async () => {
      const go = gate();
      const ran = [];
      const point = (ctx) => go.then(() => ran.push(ctx.data));
      const client = await clientOf({ point }, { transports: [transport] });
      const sent = Array.from({ length: 300 }, (_, n) => n);
      for (const n of sent) client.emit('point', n);
      assert.equal(await client.ask('point', 'acknowledged'), 429);
      go.open();
      await until(() => ran.length === sent.length);
      assert.deepEqual([ran, client.connected], [sent, true]);
    });
  }

  it("pass by the app's socket middleware, and need none of its catch-all listeners", async () => {
    const seen = [];
    function connect({ client }) {
      client.use(([name], next) => (seen.push(name), next()));
      client.on('own', (reply) => reply('mine'));
    }
    const client = await clientOf({ connect, clear: (ctx) => void ctx.client.offAny(), echo: () => 'echo' });
    await client.ask('clear');
    assert.deepEqual([await client.ask('echo'), await client.emitWithAck('own')], ['echo', 'mine']);
    assert.deepEqual(seen, ['own']);
  });

  it('still run when the client has left, with an aborted signal, and before disconnect()', async () => {
    const trail = [];
    const client = await clientOf({
      hold: (ctx) => once(ctx.signal, 'abort'),
      note: (ctx) => void trail.push([ctx.data, ctx.signal.aborted]),
      disconnect: () => void trail.push('left'),
    });
    client.emit('note', 'first').emit('hold').emit('note', 'last').close();
    await until(() => trail.includes('left'));
    assert.deepEqual(trail, [['first', false], ['last', true], 'left']);
  });

  it('stop at the one that disconnects the client', async () => {
    const trail = [];
    const client = await clientOf({
      ban: async (ctx) => void (await new Promise(setImmediate), ctx.client.disconnect()),
      note: () => void trail.push('ran'),
      disconnect: () => void trail.push('left'),
    });
    client.emit('ban').emit('note');
    await until(() => trail.length > 0);
    assert.deepEqual(trail, ['left']);
  });
});
