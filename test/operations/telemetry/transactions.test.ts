import assert from 'node:assert/strict';
import { SpanStatusCode } from '@opentelemetry/api';
import { timeout, transaction } from 'ravel';
import { describeDatabases } from '../../support/databases';
import { gate } from '../../support/wait';
import { conflict, numbers, poolOf } from '../../data/transactions/fixtures';
import { registerSdk } from './sdk';

const valuesOf = async (sdk, name) =>
  (await sdk.points(name)).map(({ attributes, value }) => [attributes, value.count ?? value]);

describeDatabases('the telemetry of a transaction', (kind) => {
  it("is one span under the request's, with its waits, rollbacks and retries counted", async () => {
    const sdk = registerSdk();
    const site = await numbers(kind, {
      decorators: [transaction({ retries: 1, isolation: 'serializable' })],
    });
    let runs = 0;
    site.handle = () =>
      site.db.scoped(() => (runs++ ? site.add(1).then(() => {}) : Promise.reject(conflict())));
    assert.equal((await site.post('/x')).status, 204);
    const request = await sdk.span('POST /x');
    const [span, ...others] = sdk.spans().filter(({ name }) => name === 'transaction');
    assert.deepEqual([span.parentSpanContext.spanId, others], [request.spanContext().spanId, []]);
    assert.deepEqual(span.attributes, {
      'ravel.transaction.providers': 'db',
      'ravel.transaction.read_only': false,
      'ravel.transaction.isolation': 'serializable',
    });
    for (const name of ['rollbacks', 'retries'])
      assert.deepEqual(await valuesOf(sdk, `ravel.transaction.${name}`), [[{ 'ravel.providers': 'db' }, 1]]);
    assert.deepEqual(await valuesOf(sdk, 'db.client.connection.wait_time'), [
      [{ 'db.client.connection.pool.name': 'db' }, 2],
    ]);
  });

  it('holds no bound value, even from an error that quotes it', async () => {
    const sdk = registerSdk();
    const site = await numbers(kind);
    await site.database.query('create table secrets (word varchar(20) primary key, n integer)');
    const insert = (db, values) =>
      kind === 'sqlite'
        ? db.prepare('insert into secrets values (?, ?)').run(values)
        : db.query(`insert into secrets values (${kind === 'mysql' ? '?, ?' : '$1, $2'})`, values);
    for (const second of [
      ['hunter2', 1],
      ['hunter2', 'hunter2'],
    ]) {
      site.handle = async ({ transaction: { db } }) =>
        void [await insert(db, ['hunter2', 1]), await insert(db, second)];
      assert.equal((await site.post('/x')).status, 500);
    }
    await site.app.close();
    assert.deepEqual(
      sdk.spans().map(({ status }) => status.code),
      Array(4).fill(SpanStatusCode.ERROR),
    );
    assert.match(sdk.exported(), /exception\.stacktrace/);
    assert.doesNotMatch(sdk.exported(), /hunter2/);
  });

  for (const [limit, parts] of [
    ['acquireTimeout', { options: { ...poolOf(kind, 1), acquireTimeout: 700 } }],
    ['a deadline', { options: poolOf(kind, 1), decorators: [timeout(50), transaction] }],
  ]) {
    it(`counts a wait that ends at ${limit} as one refusal`, async () => {
      const sdk = registerSdk();
      const site = await numbers(kind, parts);
      const [held, release] = [gate(), gate()];
      const holding = site.db.scoped(() => (held.open(), release));
      await held;
      const { status } = await site.post('/x?n=1');
      release.open();
      await holding;
      assert.deepEqual(
        [status, await valuesOf(sdk, 'ravel.overload.refusals')],
        [503, [[{ 'ravel.resource': 'connections' }, 1]]],
      );
    });
  }
});
