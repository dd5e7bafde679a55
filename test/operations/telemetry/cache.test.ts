import assert from 'node:assert/strict';
import { cachedApp } from '../../http/cache/sites';
import { registerSdk } from './sdk';

describe("the cache's metric", () => {
  it('counts hits and misses by route, and not by URL', async () => {
    const sdk = registerSdk();
    const { one } = await cachedApp((_, run) => ({ run }));
    for (const path of ['/a', '/a', '/a', '/a', '/b']) await one.get(path);
    await one.post('/a');
    await one.get('/a');
    await one.get('/b');
    const points = await sdk.points('ravel.cache.lookups');
    assert.deepEqual(
      points.map(({ attributes, value }) => [attributes, value]),
      [
        [{ 'ravel.route': 'GET /:name', 'ravel.cache.result': 'miss' }, 3],
        [{ 'ravel.route': 'GET /:name', 'ravel.cache.result': 'hit' }, 4],
      ],
    );
  });
});
