import assert from 'node:assert/strict';
import { cache, invalidates, rateLimit, transaction } from 'ravel';
import { Channel, message } from 'ravel/sockets';
import { io } from 'socket.io-client';
import { serve } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { freshDatabase } from '../../support/databases';
import { routesOf } from '../../support/sign-in';
import { isHit } from './sites';

const pages = () => routesOf({ 'GET :name': [cache({ tags: (ctx) => ctx.params.name }), () => 'page'] });

/** Which of the pages a and b are hits. Afterwards both are cached. */
const hits = async (site) => [isHit(await site.get('/a')), isHit(await site.get('/b'))];

class Editors extends Channel {
  constructor() {
    super('/editors');
  }

  @message('save')
  @transaction
  @invalidates((ctx) => ctx.data.page)
  save(ctx) {
    if (ctx.data.isBroken) ctx.throw(400);
  }

  @message('ping')
  @rateLimit({ limit: 2, per: 600, key: (ctx) => ctx.data })
  ping() {}
}

describe('a socket message', () => {
  async function connect() {
    const db = await freshDatabase('sqlite');
    const site = await serve({ routes: [pages(), Editors], setup: (app) => db.register(app) });
    const socket = io(`http://127.0.0.1:${site.port}/editors`, { transports: ['websocket'], forceNew: true });
    afterTest(() => socket.close());
    const send = async (name, data) => (await socket.emitWithAck(name, data)).error?.status ?? 'ok';
    return { site, send };
  }

  it('invalidates its tags before it is acknowledged, unless it rolls back', async () => {
    const { site, send } = await connect();
    await hits(site);
    assert.deepEqual(
      [await send('save', { page: 'a', isBroken: true }), await hits(site)],
      [400, [true, true]],
    );
    assert.deepEqual([await send('save', { page: 'a' }), await hits(site)], ['ok', [false, true]]);
  });

  it('is held to its rate limit, by key or by address', async () => {
    const { send } = await connect();
    const answers = [];
    for (const key of ['a', 'a', 'a', 'b', null, null, null]) answers.push(await send('ping', key));
    assert.deepEqual(answers, ['ok', 'ok', 429, 'ok', 'ok', 'ok', 429]);
  });
});
