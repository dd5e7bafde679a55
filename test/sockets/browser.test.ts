import assert from 'node:assert/strict';
import { authenticated, validate } from 'ravel';
import { z } from 'zod';
import { openPage } from '../support/browser';
import { needsRedis, startRedis } from '../support/redis';
import { freePort } from '../support/wait';
import { channelOf, serveSockets, socketsOf } from './support';

const PAGE = `<!doctype html>
<link rel="icon" href="data:,"><p id="status"></p><ul></ul><form><input></form>
<script src="/socket.io/socket.io.js"></script>
<script>
  const $ = (selector) => document.querySelector(selector);
  const chat = io('/chat', { reconnectionDelay: 50 });
  chat.on('connect', () => ($('#status').textContent = 'connected'));
  chat.on('disconnect', (reason) => ($('#status').textContent = 'left: ' + reason));
  chat.on('said', (line) => $('ul').append(Object.assign(document.createElement('li'), { textContent: line })));
  $('form').onsubmit = async (event) => {
    event.preventDefault();
    const { error } = await chat.emitWithAck('say', $('input').value);
    if (error) $('#status').textContent = 'error ' + error.status;
  };
</script>`;

function say(ctx) {
  this.to('lobby').emit('said', `${ctx.user.name}: ${ctx.input.body}`);
}
const messages = {
  connect: (ctx) => ctx.client.join('lobby'),
  say: [validate({ body: z.string().min(1) }), say],
};
const classes = [
  channelOf(messages, [authenticated]),
  socketsOf({ who: (socket, ctx) => socket.send(ctx.user.name) }, [authenticated]),
];
const replica = (params) => serveSockets(classes, { params, table: { 'GET room': () => PAGE } });

describe('a chat page in Chromium', function () {
  this.timeout(90_000);
  needsRedis();

  it('works across two replicas, through a restart, until its user signs out', async function () {
    const { page: ann, problems } = await openPage(this);
    const bob = await ann.context().browser().newPage();
    const { params } = await startRedis();
    const second = { ...params, port: await freePort() };
    const [one, two] = [await replica(params), await replica(second)];
    const urlOf = ({ port }, path) => `http://127.0.0.1:${port}${path}`;
    const shows = (page, text) => page.getByText(text, { exact: true }).waitFor();
    const type = async (page, text) => (await page.fill('input', text), page.press('input', 'Enter'));
    for (const [page, site, username] of [
      [ann, one, 'ann'],
      [bob, two, 'bob'],
    ]) {
      await page.request.post(urlOf(site, '/enter'), {
        data: { username, password: 'secret-pw' },
        maxRedirects: 0,
      });
      await page.goto(urlOf(site, '/room'));
      await shows(page, 'connected');
    }

    await type(ann, 'Hello');
    await shows(bob, 'ann: Hello');
    await type(ann, '');
    await shows(ann, 'error 400');
    assert.deepEqual(problems, []);

    // Cookies ignore ports, so the browser sends Ann's to the other replica, for which this page is foreign.
    const plainAt = ({ port }) =>
      ann.evaluate(`new Promise((resolve) => Object.assign(new WebSocket('ws://127.0.0.1:${port}/who'), {
        onmessage: ({ data }) => resolve(data), onerror: () => resolve('refused') }))`);
    assert.deepEqual([await plainAt(one), await plainAt(two)], ['ann', 'refused']);

    await two.app.close();
    await shows(bob, 'left: transport close');
    await replica(second);
    await shows(bob, 'connected');
    await type(bob, 'Back');
    for (const page of [ann, bob]) {
      await shows(page, 'bob: Back');
      assert.deepEqual(await page.locator('li').allTextContents(), ['ann: Hello', 'bob: Back']);
    }

    await bob.request.post(urlOf(one, '/leave'));
    await shows(bob, 'left: io server disconnect');
  });
});
