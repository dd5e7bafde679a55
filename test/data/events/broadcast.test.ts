import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Module, postclose } from 'ravel';
import { captureLogs, serve } from '../../support/app';
import { needsRedis, startCluster, startRedis, startSentinel } from '../../support/redis';
import { startReplica } from '../../support/replica';
import { until } from '../../support/wait';

class Emitter extends Module {}

/** An app whose `heard` fills with the broadcasts of 'a', unless it is deaf. */
async function member(params, { isDeaf = false, modules = {} } = {}) {
  const { app } = await serve({ modules: { emitter: Emitter, ...modules }, params });
  const [{ events }, heard] = [app.resolve(Emitter), []];
  if (!isDeaf) events.on('a', (payload) => heard.push(payload), { broadcast: true });
  return { app, events, heard };
}

/** Emits until one gets through, as it does once both have their connections back. */
const reconnected = (from, to) =>
  until(() => (from.events.emit('a', 'back'), to.heard.includes('back')), 30_000);

describe('broadcasts', () => {
  needsRedis();

  it('reach every process once, and local listeners only the one that emitted', async () => {
    const { params } = await startRedis();
    const source = `
      class Orders extends Ravel.Routes {
        constructor() { super('/'); }
        place(ctx) { this.events.emit('placed', { id: ctx.params.id }); }
        here({ id }) { report('here ' + id); }
        everywhere({ id }) { report('everywhere ' + id); }
      }
      app.routes(Ravel.decorate(Orders, [], {
        place: [Ravel.mapping('POST', ':id')],
        here: [Ravel.on('placed')],
        everywhere: [Ravel.on('placed', { broadcast: true })],
      }));`;
    const [one, two] = await Promise.all([1, 2].map(() => startReplica(source, { params })));
    await one.post('/1');
    await until(() => two.reports.length > 0);
    await two.post('/2');
    await until(() => one.reports.includes('everywhere 2') && two.reports.includes('everywhere 2'));
    assert.deepEqual(one.reports, ['here 1', 'everywhere 1', 'everywhere 2']);
    assert.deepEqual(two.reports, ['everywhere 1', 'here 2', 'everywhere 2']);
  });

  it('reach a replica from the moment that it listens, though the emitter was alone and busy', async () => {
    const { params } = await startRedis();
    const emitter = await member(params);
    let count = 0;
    const timer = setInterval(() => emitter.events.emit('a', ++count), 1);
    const { heard } = await member(params).finally(() => clearInterval(timer));
    emitter.events.emit('a', ++count);
    await until(() => heard.at(-1) === count);
    assert.deepEqual(heard, emitter.heard.slice(-heard.length));
  });

  for (const [kind, start] of Object.entries({ 'one server': startRedis, 'a Cluster': startCluster })) {
    it(`keep their order on ${kind}, from an app with no listener of its own`, async () => {
      const { params } = await start();
      const [sender, receiver] = [await member(params, { isDeaf: true }), await member(params)];
      const sent = Array.from({ length: 20_000 }, (_, n) => `${n} ${'x'.repeat(50)}`);
      for (const [n, payload] of sent.entries()) {
        sender.events.emit('a', payload);
        if (n < 200) await new Promise(setImmediate);
      }
      await until(() => receiver.heard.length >= sent.length);
      assert.deepEqual(receiver.heard, sent);
    });
  }

  it('carry any name and any JSON', async () => {
    const { params } = await startRedis();
    const [sender, receiver] = [await member(params), await member(params)];
    const name = fc.string({
      minLength: 1,
      unit: fc.constantFrom('\n', '\t', '"', '\\', '*', 'b', 'é', '\ud800'),
    });
    const property = fc.asyncProperty(
      name,
      fc.option(fc.jsonValue({ stringUnit: 'binary' }), { nil: undefined }),
      async (name, payload) => {
        let off;
        const heard = new Promise(
          (resolve) => (off = receiver.events.on(name, resolve, { broadcast: true })),
        );
        sender.events.emit(name, payload);
        assert.equal(JSON.stringify(await heard), JSON.stringify(payload));
        off();
      },
    );
    await fc.assert(property, { seed: 11 });
  });

  it('stay within one prefix and one database', async () => {
    const { params } = await startRedis();
    const others = [
      await member({ ...params, 'redis prefix': 'other:' }),
      await member({ ...params, 'redis options': { db: 1 } }),
    ];
    const [sender, receiver] = [await member(params), await member(params)];
    for (const { events } of others) events.emit('a', 'foreign');
    await Promise.all(others.map(({ app }) => app.close()));
    sender.events.emit('a', 'own');
    await until(() => receiver.heard.length > 0);
    assert.deepEqual(receiver.heard, ['own']);
  });

  it('pass over what cannot be read', async () => {
    const redis = await startRedis();
    const { app, heard } = await member(redis.params);
    const logs = captureLogs(app, 'warn');
    assert.deepEqual(await redis.call('pubsub', 'channels', 'ravel:events:*'), ['ravel:events:v1:0']);
    for (const message of ['', '{}', 'id\nnonsense\n"a"\n5\t1\n"a"\t{broken\n"a"\t"whole"'])
      await redis.call('publish', 'ravel:events:v1:0', message);
    await until(() => heard.length > 0);
    assert.deepEqual([heard, logs], [['whole'], []]);
  });

  it('are all sent before close() ends', async () => {
    class Farewell extends Module {
      @postclose leave() {
        for (const n of [1, 2, 3]) this.events.emit('a', n);
      }
    }
    const { params } = await startRedis();
    const [sender, receiver] = [
      await member(params, { modules: { farewell: Farewell } }),
      await member(params),
    ];
    await sender.app.close();
    await until(() => receiver.heard.length === 3);
    assert.deepEqual(receiver.heard, [1, 2, 3]);
  });

  it('drop an event too large to queue, with a warning, and go on', async () => {
    const { params } = await startRedis();
    const [sender, receiver] = [await member(params), await member(params)];
    const logs = captureLogs(sender.app, 'warn');
    sender.events.emit('a', 'x'.repeat(17 * 1024 * 1024));
    sender.events.emit('a', 'small');
    await until(() => receiver.heard.length > 0);
    assert.deepEqual([receiver.heard, sender.heard.length], [['small'], 2]);
    assert.match(logs[0].message, /not reaching other replicas: over 16 MiB/);
  });

  for (const [fault, [fail, mend]] of Object.entries({
    killed: ['stop', 'start'],
    frozen: ['freeze', 'thaw'],
  })) {
    it(`still reach their own replica with Redis ${fault}, and are not sent late`, async () => {
      const redis = await startRedis();
      const [sender, receiver] = [await member(redis.params), await member(redis.params)];
      const logs = captureLogs(sender.app, 'warn');
      await redis[fail]();
      // The first is written to the socket at once, where a frozen Redis may yet find it.
      sender.events.emit('first');
      sender.events.emit('a', 'during');
      assert.deepEqual(sender.heard, ['during']);
      await until(() => logs.some(({ message }) => message.includes('not reaching other replicas')));
      await redis[mend]();
      await reconnected(sender, receiver);
      assert.equal(receiver.heard.includes('during'), false);
    });
  }

  it('resume after a Sentinel failover', async function () {
    this.timeout(90_000);
    const { params, failOver } = await startSentinel();
    const [sender, receiver] = [await member(params), await member(params)];
    await failOver();
    await reconnected(sender, receiver);
  });
});
