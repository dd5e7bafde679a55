import assert from 'node:assert/strict';
import { authenticated } from 'ravel';
import { testApp } from 'ravel/testing';
import { channelOf } from '../../sockets/support';
import { createApp } from '../../support/app';
import { accounts } from '../../support/sign-in';
import { failureOf, until } from '../../support/wait';

const messages = {
  connect: (ctx) => void ctx.client.emit('welcome', ctx.user.name),
  say(ctx) {
    this.emit('said', ctx.data);
    return ctx.user.name;
  },
};

function start(params = {}) {
  const { Accounts } = accounts({ verifyToken: (name) => ({ id: 9, name }) });
  return testApp(
    createApp({ params, modules: { accounts: Accounts }, routes: [channelOf(messages, [authenticated])] }),
  );
}

describe('t.connect()', () => {
  it('connects as whoever is signed in at the time, or by a token', async () => {
    const t = await start();
    assert.equal((await failureOf(() => t.connect('/chat'))).data.status, 401);
    const clients = [await t.connect('/chat', { auth: { token: 'cy' } })];
    for (const id of [1, 2]) clients.push((await t.signIn({ id }), await t.connect('/chat')));
    const answers = await Promise.all(clients.map((client) => client.emitWithAck('say')));
    assert.deepEqual(answers, [{ data: 'cy' }, { data: 'ann' }, { data: 'bob' }]);
  });

  it('gives each event to next() once, whether it came before the call or after', async () => {
    const t = await start();
    await t.signIn({ id: 1 });
    const client = await t.connect('/chat');
    const awaited = client.next('said');
    for (const text of ['a', 'b']) await client.emitWithAck('say', text);
    assert.deepEqual(
      [await awaited, await client.next('said'), await client.next('welcome')],
      ['a', 'b', 'ann'],
    );
    await assert.rejects(client.next('said', 10), /No 'said' event arrived within 10 ms/);
  });

  it("follows 'socket options', and ends its clients with the app", async () => {
    const t = await start({ 'socket options': { path: '/live', transports: ['polling'] } });
    await t.signIn({ id: 1 });
    const client = await t.connect('/chat', { reconnection: true });
    assert.equal(await client.next('welcome'), 'ann');
    await t.close();
    await until(() => !client.active);
  });

  it("lists the app's channels when it is given another path", async () => {
    await assert.rejects(
      (await start()).connect('/caht'),
      /no channel of the app\. Its channels are \/chat\./,
    );
  });
});
