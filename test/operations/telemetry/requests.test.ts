import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import * as stable from '@opentelemetry/semantic-conventions';
import { ApplicationError } from 'ravel';
import serverless from 'serverless-http';
import { captureLogs, createApp, serve } from '../../support/app';
import { runNode } from '../../support/run';
import { routesOf } from '../../support/sign-in';
import { until } from '../../support/wait';
import { PARENT_ID, registerSdk, TRACE_ID, traceparent } from './sdk';

const serveTable = (table, params = {}) => serve({ routes: [routesOf(table)], params });

describe("a request's span", () => {
  it('is named by its route, continues the trace, and has stable attributes alone', async () => {
    const sdk = registerSdk();
    const site = await serveTable({ 'GET orders/:id': () => trace.getActiveSpan().spanContext().spanId });
    const headers = {
      traceparent,
      host: 'shop.example:8443',
      'user-agent': 'tester',
      'x-forwarded-for': '192.0.2.7',
    };
    const { text } = await site.get('/orders/7?token=s3cret', { headers });
    const span = await sdk.span('GET /orders/:id');
    assert.deepEqual(
      [
        span.kind,
        span.spanContext().traceId,
        span.parentSpanContext.spanId,
        span.spanContext().spanId,
        span.status.code,
      ],
      [SpanKind.SERVER, TRACE_ID, PARENT_ID, text, SpanStatusCode.UNSET],
    );
    const { 'network.peer.port': peerPort, ...attributes } = span.attributes;
    assert.ok(peerPort > 0);
    assert.deepEqual(attributes, {
      [stable.ATTR_HTTP_REQUEST_METHOD]: 'GET',
      [stable.ATTR_HTTP_ROUTE]: '/orders/:id',
      [stable.ATTR_HTTP_RESPONSE_STATUS_CODE]: 200,
      [stable.ATTR_URL_SCHEME]: 'http',
      [stable.ATTR_URL_PATH]: '/orders/7',
      [stable.ATTR_SERVER_ADDRESS]: 'shop.example',
      [stable.ATTR_SERVER_PORT]: 8443,
      [stable.ATTR_CLIENT_ADDRESS]: '192.0.2.7',
      [stable.ATTR_NETWORK_PEER_ADDRESS]: '127.0.0.1',
      [stable.ATTR_NETWORK_PROTOCOL_VERSION]: '1.1',
      [stable.ATTR_USER_AGENT_ORIGINAL]: 'tester',
    });
    assert.equal(sdk.spans().length, 1);
  });

  it('is no child of the span that started the server', async () => {
    const sdk = registerSdk();
    const site = await trace
      .getTracer('test')
      .startActiveSpan('boot', () => serveTable({ 'GET x': () => 'x' }));
    await site.get('/x');
    assert.equal((await sdk.span('GET /x')).parentSpanContext, undefined);
  });

  it("is a child of a serverless function's span", async () => {
    const sdk = registerSdk();
    const app = await createApp({ routes: [routesOf({ 'GET x': () => 'x' })] }).init();
    const handler = serverless(app.server.listeners('request')[0]);
    const parent = await trace.getTracer('test').startActiveSpan('invoke', async (span) => {
      await handler({ httpMethod: 'GET', path: '/x', headers: {}, requestContext: { identity: {} } }, {});
      return span.spanContext().spanId;
    });
    assert.equal((await sdk.span('GET /x')).parentSpanContext.spanId, parent);
  });

  it('records the exception of a 500, and none for a refusal', async () => {
    const sdk = registerSdk();
    const site = await serveTable({
      'GET broken': () => Promise.reject(new TypeError('No route to redis://ann:s3cret@cache:6379')),
      'GET text': () => Promise.reject('s3cret'),
      'GET parsed': () => JSON.parse('s3cret'),
      'GET missing': () => Promise.reject(new ApplicationError.NotFound()),
    });
    for (const path of ['broken', 'parsed', 'missing', 'text']) await site.get(`/${path}`);
    const broken = await sdk.span('GET /broken');
    const [{ name, attributes }] = broken.events;
    assert.deepEqual(
      [broken.status.code, broken.attributes['error.type'], name, attributes[stable.ATTR_EXCEPTION_MESSAGE]],
      [SpanStatusCode.ERROR, 'TypeError', 'exception', 'No route to redis://…@cache:6379'],
    );
    assert.match(attributes[stable.ATTR_EXCEPTION_STACKTRACE], /^TypeError: .*\n +at .*requests\.test\.ts/);
    const missing = await sdk.span('GET /missing');
    assert.deepEqual([missing.status.code, missing.events], [SpanStatusCode.UNSET, []]);
    for (const path of ['parsed', 'text']) assert.equal((await sdk.span(`GET /${path}`)).events.length, 1);
    assert.doesNotMatch(sdk.exported(), /s3cret/);
  });

  it('ends when the client hangs up', async () => {
    const sdk = registerSdk();
    let answer;
    const { app } = await serveTable({ 'GET slow': () => new Promise((resolve) => (answer = resolve)) });
    const socket = net.connect(app.server.address().port, '127.0.0.1');
    socket.write('GET /slow HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => answer);
    await once(socket.destroy(), 'close');
    assert.equal((await sdk.span('GET /slow')).attributes['http.response.status_code'], undefined);
    answer('late');
  });
});

describe('the duration of requests', () => {
  it('is measured in seconds, under labels that no client can multiply', async () => {
    const sdk = registerSdk();
    const { app, ...site } = await serveTable({ 'GET orders/:id': () => 'order' });
    for (let n = 0; n < 3; n++) {
      await site.get(`/orders/${n}`, { headers: { host: `h${n}`, 'x-forwarded-proto': `p${n}` } });
      await site.get(`/nothing-${n}`);
    }
    for (const method of ['PURGE', 'LINK'])
      await fetch(`http://127.0.0.1:${app.server.address().port}/`, { method });
    await until(() => sdk.spans().length === 8);
    const points = await sdk.points(stable.METRIC_HTTP_SERVER_REQUEST_DURATION);
    assert.deepEqual(
      points.map(({ attributes, value }) => [
        attributes['http.request.method'],
        attributes['http.route'],
        value.count,
      ]),
      [
        ['GET', '/orders/:id', 3],
        ['GET', undefined, 3],
        ['_OTHER', undefined, 2],
      ],
    );
    assert.equal(points[0].value.buckets.boundaries[0], 0.005);
    assert.deepEqual([...new Set(sdk.spans().map(({ name }) => name))], ['GET /orders/:id', 'GET', 'HTTP']);
  });
});

describe('a JSON log line', () => {
  it('carries the ids of the trace and the span that it was written in', async () => {
    const sdk = registerSdk();
    const table = {
      'GET x'() {
        this.log.info('Inside');
        return 'x';
      },
    };
    const site = await serveTable(table, { 'request log': true });
    const lines = captureLogs(site.app, 'info');
    await site.get('/x', { headers: { traceparent } });
    await until(() => lines.length === 2);
    site.app.log.info('Outside');
    const { spanId } = (await sdk.span('GET /x')).spanContext();
    assert.deepEqual(
      lines.map((line) => [line.trace_id, line.span_id]),
      [
        [TRACE_ID, spanId],
        [TRACE_ID, spanId],
        [undefined, undefined],
      ],
    );
  });
});

describe('an app with no SDK', () => {
  it('loads nothing of OpenTelemetry', async () => {
    const script = `
      const app = new (require('ravel'))().set('keygrip keys', ['k']).set('log level', 'none');
      app.init().then(() => console.log(Object.keys(require.cache).filter((file) => /@opentelemetry|instrumentation/.test(file))));`;
    assert.equal((await runNode(['--eval', script])).stdout.trim(), '[]');
  });
});
