import assert from 'node:assert/strict';
import http from 'node:http';
import { afterTest } from '../support/cleanup';
import { needsRedis, startRedis } from '../support/redis';
import { startReplica } from '../support/replica';
import { until } from '../support/wait';

const WORKERS = 8;
const MAX_ORDERS = 50_000;

// Each order is recorded as soon as it is accepted, and again by a listener that outlasts the response.
const SHOP = `
  const { setTimeout: sleep } = require('node:timers/promises');
  class Orders extends Ravel.Routes {
    constructor() { super('/'); }
    async place(ctx) {
      const { id } = ctx.request.body;
      await this.kvstore.rpush('accepted', id);
      await sleep(id % 30);
      this.events.emit('placed', id);
      return { id, wasDraining: !app.server.listening };
    }
    async confirm(id) {
      await sleep(20);
      await this.kvstore.rpush('confirmed', id);
    }
  }
  app.routes(Ravel.decorate(Orders, [], { place: [Ravel.mapping('POST', 'orders')], confirm: [Ravel.on('placed')] }));`;

describe('a rolling restart', () => {
  needsRedis();

  it('of two replicas under load answers every accepted request, once', async function () {
    this.timeout(90_000);
    const redis = await startRedis();
    const start = () => startReplica(SHOP, { params: redis.params });
    const replicas = await Promise.all([start(), start()]);
    const agent = new http.Agent({ keepAlive: true });
    const answers = [];
    let [placed, isOver] = [0, false];
    afterTest(() => ((isOver = true), agent.destroy()));

    // As a balancer does, it tries the other replica when a connection fails. An order that had been
    // accepted would then be recorded twice.
    async function place(id) {
      const send = (n) => replicas[n % 2].post('/orders', { json: { id }, agent: id % 3 ? agent : false });
      answers.push(await send(id).catch(() => send(id + 1)));
    }
    const load = Promise.all(
      Array.from({ length: WORKERS }, async () => {
        while (!isOver && placed < MAX_ORDERS) await place(placed++);
      }),
    );
    const underLoad = (count = answers.length + 100) =>
      Promise.race([load, until(() => answers.length >= count)]);

    for (const n of [0, 1]) {
      await underLoad();
      assert.equal((await replicas[n].stop()).code, 0);
      replicas[n] = await start();
    }
    await underLoad();
    isOver = true;
    await load;
    await Promise.all(replicas.map((replica) => replica.stop()));

    const ids = Array.from({ length: placed }, (_, id) => id);
    const sorted = (list) => list.map(Number).sort((a, b) => a - b);
    assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([201]));
    assert.deepEqual(sorted(answers.map(({ json }) => json.id)), ids);
    for (const list of ['accepted', 'confirmed'])
      assert.deepEqual(sorted(await redis.call('lrange', list, 0, -1)), ids);
    assert.ok(
      answers.some(({ json }) => json.wasDraining),
      'No request was under way as a replica closed.',
    );
  });

  it('ends a replica with 0 while Redis is frozen', async () => {
    const redis = await startRedis();
    const replica = await startReplica(SHOP, { params: redis.params });
    await replica.post('/orders', { json: { id: 1 } });
    redis.freeze();
    const { code, stderr } = await replica.stop();
    assert.deepEqual([code, stderr], [0, '']);
  });
});
