import assert from 'node:assert/strict';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { transaction } from 'ravel';
import { channelOf, echo, join, open, serveSockets, socketsOf } from '../../sockets/support';
import { freshDatabase } from '../../support/databases';
import { until } from '../../support/wait';
import { registerSdk } from './sdk';

describe('the telemetry of sockets', () => {
  for (const transport of ['websocket', 'polling']) {
    it(`gives each message a trace of its own, without its payload, by ${transport}`, async () => {
      const sdk = registerSdk();
      const say = [transaction, () => trace.getActiveSpan().spanContext().traceId];
      const site = await serveSockets(channelOf({ say }), {
        setup: (await freshDatabase('sqlite')).register,
      });
      const client = await join(site, { transports: [transport], auth: { token: 's3cret' } });
      const traces = [await client.ask('say', 's3cret'), await client.ask('say')];
      const span = await sdk.span('process MESSAGE /chat say');
      assert.deepEqual(
        [span.kind, span.parentSpanContext, span.spanContext().traceId],
        [SpanKind.CONSUMER, undefined, traces[0]],
      );
      assert.notEqual(traces[0], traces[1]);
      assert.equal(span.attributes['messaging.destination.name'], 'MESSAGE /chat say');
      assert.equal((await sdk.span('transaction')).parentSpanContext.spanId, span.spanContext().spanId);
      assert.doesNotMatch(sdk.exported(), /s3cret/);
    });
  }

  it('marks a fault as a failure but not a refusal, and takes no name from a client', async () => {
    const sdk = registerSdk();
    const Chat = channelOf({
      refuse: (ctx) => ctx.throw(409),
      fail: () => Promise.reject(new RangeError('oops')),
    });
    const client = await join(await serveSockets(Chat));
    for (const name of ['refuse', 'fail', 'invented']) await client.ask(name);
    assert.equal((await sdk.span('process MESSAGE /chat refuse')).status.code, SpanStatusCode.UNSET);
    assert.equal((await sdk.span('process MESSAGE /chat fail')).status.code, SpanStatusCode.ERROR);
    const points = await sdk.points('messaging.process.duration');
    assert.deepEqual(
      points.map(({ attributes }) => attributes['error.type']),
      [undefined, 'RangeError'],
    );
    assert.doesNotMatch(sdk.exported(), /invented/);
  });

  it("ends a handshake's span once the socket is open, and names it by its route", async () => {
    const sdk = registerSdk();
    await open(await serveSockets(socketsOf({ 'feed/:id': echo })), '/feed/7');
    assert.equal((await sdk.span('GET /feed/:id')).attributes['http.response.status_code'], 101);
  });

  it('counts the open sockets by kind and path', async () => {
    const sdk = registerSdk();
    const site = await serveSockets([channelOf(), socketsOf({ 'feed/:id': echo })]);
    const sockets = [await join(site), await join(site), await open(site, '/feed/7')];
    const counts = async () =>
      (await sdk.points('ravel.sockets.open')).map(({ attributes, value }) => [attributes, value]);
    assert.deepEqual(await counts(), [
      [{ 'ravel.socket.kind': 'channel', 'ravel.route': '/chat' }, 2],
      [{ 'ravel.socket.kind': 'websocket', 'ravel.route': '/feed/:id' }, 1],
    ]);
    for (const socket of sockets) socket.close();
    await until(async () => (await counts()).every(([, value]) => value === 0));
  });
});
