import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { describeDatabases, freshDatabase } from '../support/databases';
import { needsRedis, startRedis } from '../support/redis';
import { ANN, deploy } from './deployment';
import { describeReleases } from './releases';

const FULL = {
  title: 'Zoë’s "first" 🎉 \\ %_',
  story: 'A line.\r\nAnother, with 中文. '.repeat(100),
  email: 'Zoe@example.com',
  size: 'large',
  count: -2147483648,
  wide: Number.MAX_SAFE_INTEGER,
  ratio: 0.1 + 0.2,
  done: true,
  at: '2024-03-10T05:30:00.123Z',
  extra: { list: [1, 'two', null, { deep: true }], text: '{"not":"parsed"}' },
  words: ['', 'a,b', '"'],
  days: ['1999-12-31T23:59:59.999Z'],
  userId: 1,
};
const ROWS = [
  FULL,
  { title: 'defaults' },
  { title: '', story: '', count: 0, ratio: 0, at: '1000-01-01T00:00:00.000Z', extra: '12', days: [] },
  { title: 'last', count: 7, ratio: -1e300, at: '9999-12-31T23:59:59.999Z', extra: false },
];

describeReleases('what it stored', (release) => {
  needsRedis();

  describeDatabases('opens on the current build', (kind) => {
    it('keeps rows, migration records, cursors, password hashes, sessions and the rc file', async () => {
      const database = await freshDatabase(kind);
      const program = await deploy(release.home, database, (await startRedis()).params);
      await program.migrate('make', 'first');
      await program.migrate('up');
      const status = await program.migrate('status');
      assert.match(status, /^applied .*first/);

      const old = await program.start();
      const visitor = old.browser();
      assert.equal((await old.post('/users', { json: ANN })).status, 201);
      for (const json of ROWS) assert.equal((await old.post('/samples', { json })).status, 201);
      await database.query("insert into tags (name) values ('red')");
      const [sampleId, tagId] = ['sampleId', 'tagId'].map((name) => (kind === 'mysql' ? name : `"${name}"`));
      await database.query(`insert into taggings (${sampleId}, ${tagId}) values (1, 1)`);
      assert.equal((await visitor.post('/auth/login', { json: ANN })).status, 204);
      await visitor.post('/basket', { json: { item: 'tea' } });
      const stored = (await old.get('/samples?include=user,tags')).json;
      const nextPages = new Map();
      for (const sort of ['id', '-at', 'title', 'done,-ratio']) {
        const [, next] = /<(.*?)>; rel="next"/.exec(
          (await old.get(`/samples?limit=2&sort=${sort}`)).headers.link,
        );
        nextPages.set(next, (await old.get(next)).json);
      }
      await old.kill();

      program.upgrade();
      assert.equal(await program.migrate('status'), status);
      await program.migrate('make', 'second');
      assert.equal(
        fs.readdirSync(path.join(program.root, 'dist/migrations')).length,
        1,
        'The tables need no change.',
      );

      const current = await program.start();
      const rows = (await current.get('/samples?include=user,tags')).json;
      assert.deepEqual(rows, stored);
      assert.deepEqual(
        rows,
        ROWS.map((row, index) => ({ ...rows[index], ...row })),
      );
      assert.deepEqual([rows[0].user.name, rows[0].tags], ['ann', [{ id: 1, name: 'red' }]]);
      for (const [next, page] of nextPages) {
        assert.equal(page.length, 2);
        assert.deepEqual((await current.get(next)).json, page, next);
      }

      const returning = current.browser(visitor.jar);
      assert.deepEqual((await returning.get('/me')).json, { name: 'ann' });
      assert.deepEqual((await returning.post('/basket', { json: { item: 'jam' } })).json, [
        { item: 'tea' },
        { item: 'jam' },
      ]);
      assert.equal((await current.post('/auth/login', { json: ANN })).status, 204);
      assert.equal((await current.post('/auth/login', { json: { ...ANN, password: 'wrong' } })).status, 401);
      assert.deepEqual((await current.get('/settings')).json, [
        `hello from ${kind}`,
        'shop.sid',
        ['newer key', 'older key'],
        0,
      ]);

      assert.equal((await current.post('/samples', { json: FULL })).status, 409);
      const added = (await current.post('/samples', { json: { ...FULL, title: 'new' } })).json;
      assert.deepEqual(added, { ...added, ...FULL, title: 'new' });
      await current.kill();
      await program.migrate('down');
      assert.match(await program.migrate('status'), /^pending .*first/);
    });
  });
});
