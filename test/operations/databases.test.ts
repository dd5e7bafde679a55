import assert from 'node:assert/strict';
import { transaction } from 'ravel';
import { serve, serveOne } from '../support/app';
import { afterTest } from '../support/cleanup';
import { databaseServer, describeDatabases, freshDatabase, sql } from '../support/databases';
import { failureOf, gate, until } from '../support/wait';

describeDatabases(
  'closing with a transaction open',
  (kind) => {
    /** Begins to close while a request that has written a row waits for `release`. */
    async function closeDuringWrite(params) {
      const [database, written, release, heard] = [await freshDatabase(kind), gate(), gate(), []];
      await database.query('create table notes (id int)');
      async function write(ctx) {
        await sql(ctx.transaction.db, 'insert into notes values (1)');
        this.events.on('written', () => heard.push('written'));
        this.events.emit('written');
        written.open();
        await release;
      }
      const site = await serveOne('POST', write, {
        decorators: [transaction],
        params,
        setup: database.register,
      });
      const request = site.post('/x');
      request.catch(() => {});
      await written;
      const closing = site.app.close();
      await until(() => !site.app.server.listening);
      return { request, closing, release, heard, rows: () => database.query('select id from notes') };
    }

    it('commits a request that ends in time', async () => {
      const { request, closing, release, heard, rows } = await closeDuringWrite({});
      release.open();
      await closing;
      assert.deepEqual([(await request).status, await rows(), heard], [204, [{ id: 1 }], ['written']]);
    });

    it('keeps nothing of a request that was cut, even when its handler goes on', async () => {
      const { request, closing, release, heard, rows } = await closeDuringWrite({ 'shutdown timeout': 20 });
      await closing;
      release.open();
      assert.equal((await failureOf(() => request)).code, 'ECONNRESET');
      assert.deepEqual([await rows(), heard], [[], []]);
    });
  },
  ['sqlite', 'postgres'],
);

describeDatabases(
  'readiness',
  (kind) => {
    it('names a provider while its server is down', async () => {
      const [{ register }, server] = [await freshDatabase(kind), await databaseServer(kind)];
      const site = await serve({
        params: { 'health path': '/health' },
        setup: (app) => register(app, 'orders'),
      });
      assert.equal((await site.get('/health/ready')).status, 200);
      afterTest(() => server.start());
      await server.stop();
      assert.deepEqual((await site.get('/health/ready')).json, { status: 'down', down: ['orders'] });
      await server.start();
      await until(async () => (await site.get('/health/ready')).status === 200);
    });
  },
  ['postgres'],
);
