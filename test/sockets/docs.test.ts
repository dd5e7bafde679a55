import assert from 'node:assert/strict';
import { loadBlock } from '../support/recipes';
import { until } from '../support/wait';
import { join, open, serveSockets } from './support';

const classOf = (file) => loadBlock('docs/sockets.md', file, ['zod']).exports.default;

describe('the examples of docs/sockets.md', () => {
  it('run as the page says', async () => {
    const site = await serveSockets([classOf('chat.ts'), classOf('feeds.ts')]);
    const headers = { authorization: 'Bearer ann' };
    await assert.rejects(join(site), { message: 'Sign in first.' });
    const chat = await join(site, { headers });
    assert.deepEqual([await chat.ask('say', { text: 'Hello' }), chat.heard], ['sent', [['said', 'Hello']]]);

    const feed = await open(site, '/feeds/news', { headers });
    feed.send('Hello');
    assert.equal(await until(() => feed.heard[0]), 'news: Hello');
  });
});
