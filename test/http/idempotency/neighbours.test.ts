// `@idempotent` beside the other features that shape a response or a route.
import assert from 'node:assert/strict';
import { decorate, eventStream, idempotent, validate } from 'ravel';
import { Channel, message } from 'ravel/sockets';
import { z } from 'zod';
import { createApp } from '../../support/app';
import { freshDatabase } from '../../support/databases';
import { isReplay, keyed, payments } from './support';

describe('@idempotent beside other features', () => {
  it("replays what a response schema made of the handler's body, without checking it again", async () => {
    const response = z.object({ at: z.date(), big: z.bigint(), cents: z.number().transform((n) => n * 100) });
    const answer = () => ({ at: new Date(0), big: 2n ** 60n, cents: 5, secret: 'hush' });
    const { site, db } = await payments('sqlite', answer, { decorators: [validate({ response })] });
    const [first, again] = [await site.post('/pay', keyed()), await site.post('/pay', keyed())];
    assert.deepEqual(first.json, { at: '1970-01-01T00:00:00.000Z', big: String(2n ** 60n), cents: 500 });
    assert.deepEqual([again.status, again.text, isReplay(again)], [201, first.text, true]);
    assert.doesNotMatch(
      String((await db.query('select response from ravel_idempotency_v1'))[0].response),
      /hush/,
    );
  });

  it('rolls back an event stream, which it cannot store', async () => {
    async function* events() {
      yield { data: 1 };
    }
    const { site, count } = await payments('sqlite', () => eventStream(events()));
    assert.deepEqual([(await site.post('/pay', keyed())).status, await count()], [500, 0]);
  });

  it('gives a replay none of the session cookie that the handler caused', async () => {
    const { site } = await payments('sqlite', (ctx, id) => ((ctx.session.paid = id), { id }));
    const [first, again] = [await site.post('/pay', keyed()), await site.post('/pay', keyed())];
    assert.ok(first.headers['set-cookie']);
    assert.deepEqual([isReplay(again), again.headers['set-cookie']], [true, undefined]);
  });

  it('leaves a Channel alone when it is an app-wide rule', async () => {
    class Chat extends Channel {
      constructor() {
        super('/chat');
      }
      say() {}
    }
    const app = createApp({ routes: [decorate(Chat, [], { say: [message('say')] })] });
    const db = await freshDatabase('sqlite');
    db.register(app);
    await app.decorateRoutes(idempotent).start();
    assert.deepEqual(await db.query("select name from sqlite_master where name like 'ravel%'"), []);
  });
});
