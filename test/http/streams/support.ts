import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { liveList } from 'ravel/client';
import { field, Model } from 'ravel/models';
import { resource, start, walk } from '../../models/support';
import { afterTest } from '../../support/cleanup';
import { until } from '../../support/wait';

export class Things extends Model('things', {
  n: field.int({ optional: true }),
  text: field.text({ default: '' }),
}) {}
export class Others extends Model('others', { n: field.int() }) {}

export const THINGS = {
  modules: { things: Things, others: Others },
  routes: [resource('/things', Things, { live: true }), resource('/others', Others, { live: true })],
};

/** A replica that serves Things, on a kind of database or on another replica's. */
export const startThings = (where, params = {}) => start(where, { ...THINGS, params });

/** A live list of a site, closed when the test ends. */
export function listOf({ port }, path, options = undefined) {
  const list = liveList(`http://127.0.0.1:${port}${path}`, options);
  afterTest(list.close);
  return list;
}

/** Waits until the list is live, and has the rows that the site's database gives for the path. */
export async function assertCatchesUp(list, site, path) {
  const expected = await walk(site, path);
  await until(() => list.status === 'live' && isDeepStrictEqual(list.rows, expected)).catch(() => {});
  assert.deepEqual([path, list.status, list.rows], [path, 'live', expected]);
}

/** A TCP proxy to the loopback port that `target` holds. While `isDown`, it refuses connections. */
export async function startProxy(target) {
  const sockets = new Set();
  const server = net.createServer((near) => {
    if (proxy.isDown) return near.destroy();
    const far = net.connect(proxy.target, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('error', () => {})
        .on('close', () => (sockets.delete(from), to.destroySoon()))
        .pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = {
    port: server.address().port,
    target,
    isDown: false,
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  afterTest(() => (proxy.cut(), server.close()));
  return proxy;
}
