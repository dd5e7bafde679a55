import assert from 'node:assert/strict';
import { inject, Module, timeout, transaction, validate } from 'ravel';
import { Sockets } from 'ravel/sockets';
import { z } from 'zod';
import { describeDatabases, freshDatabase, sql } from '../support/databases';
import { failureOf, gate, until } from '../support/wait';
import { channelOf, join, serveSockets } from './support';

const insert = (ctx, n) => sql(ctx.transaction.db, `insert into lines_said values (${Number(n)})`);

@inject(Sockets)
class News extends Module {
  constructor(sockets) {
    super();
    this.sockets = sockets;
  }
}

describeDatabases('a message with @transaction', (kind) => {
  let database;
  const stored = async () => (await database.query('select n from lines_said order by n')).map(({ n }) => n);

  /** A speaker, and a listener whose `settled()` gives all that the server has sent it so far. */
  async function chat(messages, table = {}) {
    database = await freshDatabase(kind);
    await database.query('create table lines_said (n integer primary key)');
    const Chat = channelOf({ connect: (ctx) => ctx.client.join('lobby'), sync() {}, ...messages });
    const site = await serveSockets(Chat, { setup: database.register, modules: { news: News }, table });
    const [speaker, listener] = [await join(site), await join(site)];
    return { site, speaker, listener, settled: async () => (await listener.ask('sync'), listener.heard) };
  }

  it('acknowledges and broadcasts only after the commit, with the value as it was emitted', async () => {
    const [emitted, go] = [gate(), gate()];
    async function say(ctx) {
      const line = { n: ctx.data, file: Buffer.from('a') };
      await insert(ctx, line.n);
      this.to('lobby').emit('room', line);
      this.emit('all', line);
      ctx.client.to('lobby').emit('others', line);
      this.to('lobby').except(ctx.client.id).emit('except', line);
      line.n = line.file[0] = 0;
      emitted.open();
      return go;
    }
    const { speaker, settled } = await chat({ say: [transaction, say] });
    const storedAtAnswer = speaker.ask('say', 1).then(stored);
    await emitted;
    assert.deepEqual(await settled(), []);
    go.open();
    assert.deepEqual(await storedAtAnswer, [1]);
    assert.deepEqual(
      await settled(),
      ['room', 'all', 'others', 'except'].map((name) => [name, { n: 1, file: Buffer.from('a') }]),
    );
    assert.deepEqual(
      speaker.heard.map(([name]) => name),
      ['room', 'all'],
    );
  });

  it('keeps neither its writes nor its broadcasts when it fails, however it fails', async () => {
    const saying = (end) =>
      async function (ctx) {
        await insert(ctx, 1);
        this.to('lobby').emit('said');
        return end.call(this, ctx);
      };
    const messages = {
      refuses: [transaction, saying((ctx) => ctx.throw(409))],
      unsendable: [transaction, saying(() => 1n)],
      invalid: [transaction, validate({ response: z.string() }), saying(() => 1)],
      late: [transaction, timeout(200), saying(() => gate())],
      badBroadcast: [
        transaction,
        saying(function () {
          this.emit('said', { n: 1n });
        }),
      ],
    };
    const { speaker, settled } = await chat(messages);
    const answers = await Promise.all(Object.keys(messages).map((name) => speaker.ask(name)));
    assert.deepEqual(answers, [409, 500, 500, 503, 500]);
    assert.deepEqual([await stored(), await settled()], [[], []]);
  });

  it("lets Sockets emit from a route or a Module, after the caller's commit", async () => {
    async function announce(ctx) {
      await insert(ctx, ctx.params.n);
      this.app.resolve(Sockets).of('/chat').to('lobby').emit('news', ctx.params.n);
      if (ctx.params.n === '2') ctx.throw(409);
    }
    const { site, listener, settled } = await chat({}, { 'POST news/:n': [transaction, announce] });
    for (const n of [1, 2]) await site.post(`/news/${n}`);
    const news = site.app.resolve('news');
    const clients = news.sockets.of('/chat');
    await failureOf(() =>
      news.db.scoped(() => (clients.emit('news', '3'), Promise.reject(new Error('No.')))),
    );
    await news.db.scoped(() => clients.in('lobby').emit('news', '4'));
    clients.to([]).emit('news', 'for nobody');
    clients.to(listener.id).emit('news', '5');
    await until(() => listener.heard.length >= 3);
    assert.deepEqual(
      (await settled()).map(([, n]) => n),
      ['1', '4', '5'],
    );
  });
});
