import assert from 'node:assert/strict';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { walk } from '../../models/support';
import { openPage } from '../../support/browser';
import { folder, PROJECT } from '../../support/folder';
import { needsNginx, startNginx } from '../../support/nginx';
import { needsRedis, startRedis } from '../../support/redis';
import { startReplica } from '../../support/replica';
import { freePort, until } from '../../support/wait';

const QUERY = 'sort=-points&points[gte]=0&limit=7';

const PAGE = `<!doctype html>
  <title>Scores</title><link rel="icon" href="data:,"><p></p><ol></ol>
  <script type="module">
    import { liveList } from './client.mjs';
    const scores = liveList('scores?${QUERY}');
    const item = ({ id, points }) => Object.assign(document.createElement('li'), { textContent: id + ': ' + points });
    window.fewestRows = Infinity;
    scores.subscribe((rows) => {
      if (scores.status !== 'loading') fewestRows = Math.min(fewestRows, rows.length);
      document.querySelector('p').textContent = scores.status;
      document.querySelector('ol').replaceChildren(...rows.map(item));
    });
  </script>`;

const APP = `
  const { field, Model, ModelResource } = require('ravel/models');
  class Scores extends Model('scores', { points: field.int() }) {}
  class Api extends ModelResource(Scores, { live: true }) { constructor() { super('/scores'); } }
  new (require('ravel/providers/sqlite').SQLiteProvider)(app, 'db');
  app.module(Scores, 'scores').resource(Api);`;

/** Two replicas behind nginx, which takes turns between them, strips `/app`, and buffers as it does by default. */
async function startSite() {
  const root = folder({ 'index.html': PAGE });
  const redis = await startRedis();
  const ports = [await freePort(), await freePort()];
  const params = {
    ...redis.params,
    'base path': '/app',
    'sync models': true,
    'db options': path.join(root, 'db'),
  };
  const start = (n) => startReplica(APP, { params: { ...params, port: ports[n] } });
  const replicas = await Promise.all([start(0), start(1)]);
  const proxy = await startNginx(
    await freePort(),
    `location = /app/ { default_type text/html; root ${root}; try_files /index.html =404; }
     location = /app/client.mjs { default_type text/javascript; alias ${PROJECT}/dist/client.mjs; }
     location /app/ { proxy_pass http://replicas/; proxy_http_version 1.1; }`,
    `upstream replicas { ${ports.map((port) => `server 127.0.0.1:${port} max_fails=0;`).join(' ')} }`,
  );
  return { redis, replicas, start, proxy };
}

describe('a liveList page in Chromium, on two replicas', function () {
  this.timeout(120_000);
  needsRedis();
  needsNginx();

  it('stays right through a Redis restart and a rolling restart', async function () {
    const { page } = await openPage(this);
    const { redis, replicas, start, proxy } = await startSite();
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));

    let turn = 0;
    /** Makes one write of each kind. No later write touches the same rows, so none can hide a missed change. */
    async function writeTo(replica) {
      const id = 3 * turn++ + 1;
      const answers = [
        await replica.post('/scores', { json: { points: 100 + turn } }),
        await replica.patch(`/scores/${id}`, { json: { points: 200 - turn } }),
        await replica.patch(`/scores/${id + 1}`, { json: { points: -1 } }),
        await replica.delete(`/scores/${id + 2}`),
      ];
      assert.deepEqual(
        answers.map(({ status }) => status),
        [201, 200, 200, 204],
      );
    }
    const shows = (status) => page.getByText(status, { exact: true }).waitFor();
    async function assertIsRight() {
      const expected = (await walk(proxy, `/app/scores?${QUERY}`)).map(
        ({ id, points }) => `${id}: ${points}`,
      );
      const shown = () => page.locator('p, li').allTextContents();
      await until(async () => isDeepStrictEqual(await shown(), ['live', ...expected]), 30_000).catch(
        () => {},
      );
      assert.deepEqual(await shown(), ['live', ...expected]);
    }

    for (let points = 0; points < 30; points++) await replicas[0].post('/scores', { json: { points } });
    await page.goto(`http://127.0.0.1:${proxy.port}/app/`);
    await shows('live');
    for (const replica of replicas) await writeTo(replica);
    await assertIsRight();

    await redis.stop();
    await shows('reconnecting');
    for (const replica of replicas) await writeTo(replica);
    await redis.start();
    await assertIsRight();

    for (const n of [0, 1]) {
      const [{ code }] = await Promise.all([replicas[n].stop(), writeTo(replicas[1 - n])]);
      assert.equal(code, 0);
      replicas[n] = await start(n);
      await writeTo(replicas[n]);
      await assertIsRight();
    }
    assert.ok((await page.evaluate('fewestRows')) >= 20, 'The rows stay while the list reconnects.');
    assert.deepEqual(errors, []);
  });
});
