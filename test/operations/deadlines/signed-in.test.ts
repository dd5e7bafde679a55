import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { authorize, timeout } from 'ravel';
import { channelOf, cookieOf, join, open, serveSockets, socketsOf } from '../../sockets/support';
import { failureOf, gate } from '../../support/wait';

const LIMIT = 300;
const TOKEN = { authorization: 'Bearer ann' };

describe("the lookup of a caller's user", () => {
  /** The statuses of a route, a plain WebSocket and a channel, each behind a guard that takes 60% of its deadline. */
  async function statuses(methods, headersOf = () => TOKEN) {
    const steps = [timeout(LIMIT), authorize(() => sleep(0.6 * LIMIT, true))];
    const site = await serveSockets([channelOf({}, steps), socketsOf({ feed() {} }, steps)], {
      methods,
      table: { 'GET slow': [...steps, () => 'done'] },
    });
    const headers = await headersOf(site);
    const [response, socket, client] = await Promise.all([
      site.get('/slow', { headers }),
      failureOf(() => open(site, '/feed', { headers })),
      failureOf(() => join(site, { headers })),
    ]);
    assert.match(response.text, new RegExp(`deadline of ${LIMIT} ms`));
    return [response.status, socket.status, client.data.status];
  }

  const slowly = () => sleep(0.6 * LIMIT, { id: 1, name: 'ann' });

  it("counts towards the endpoint's deadline, for a token", async () => {
    assert.deepEqual(await statuses({ verifyToken: slowly }), [503, 503, 503]);
  });

  it("counts towards the endpoint's deadline, for a session", async () => {
    const signIn = async (site) => cookieOf(await site.signIn('ann'));
    assert.deepEqual(await statuses({ deserializeUser: slowly }, signIn), [503, 503, 503]);
  });

  it("is bounded by the @timeout of a socket's class", async () => {
    assert.deepEqual(await statuses({ verifyToken: () => gate() }), [503, 503, 503]);
  });
});
