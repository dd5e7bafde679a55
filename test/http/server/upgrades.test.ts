import assert from 'node:assert/strict';
import { serveOne } from '../../support/app';
import { internalsOf } from '../../support/internals';

describe('upgrades', () => {
  it('go to each feature that asks for some, and are otherwise plain requests', async () => {
    const targetAt = (path) => () => [
      {
        serves: (url) => url === path,
        upgrade: (_request, socket) => socket.end(`HTTP/1.1 200 OK\r\n\r\n${path}`),
      },
    ];
    const setup = (app) => ['/a', '/b'].forEach((path) => internalsOf(app).http.upgrades.add(targetAt(path)));
    const site = await serveOne('GET', () => 'plain', { setup });
    const headers = { connection: 'upgrade', upgrade: 'websocket' };
    const texts = await Promise.all(
      ['/a', '/b', '/x'].map(async (path) => (await site.get(path, { headers })).text),
    );
    assert.deepEqual(texts, ['/a', '/b', 'plain']);
  });
});
