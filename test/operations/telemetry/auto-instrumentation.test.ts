import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { afterTest } from '../../support/cleanup';
import { project } from '../../support/folder';
import { runNode } from '../../support/run';
import { TRACE_ID, traceparent } from './sdk';

// Resource detection is off, since some detectors call a cloud's metadata service.
const SETUP = `
  const { getNodeAutoInstrumentations } = require('@opentelemetry/auto-instrumentations-node');
  const { OTLPTraceExporter } = require('@opentelemetry/exporter-trace-otlp-http');
  const { MetricReader } = require('@opentelemetry/sdk-metrics');
  const { NodeSDK } = require('@opentelemetry/sdk-node');
  globalThis.reader = new (class extends MetricReader { async onShutdown() {} async onForceFlush() {} })();
  globalThis.sdk = new NodeSDK({
    autoDetectResources: false,
    traceExporter: new OTLPTraceExporter({ url: process.env.RECEIVER }),
    metricReaders: [reader],
    logRecordProcessors: [],
    instrumentations: getNodeAutoInstrumentations({
      '@opentelemetry/instrumentation-http': { ignoreIncomingRequestHook: ({ url }) => url === '/orders/ignored' },
      '@opentelemetry/instrumentation-undici': { enabled: false },
    }),
  });
  sdk.start();`;

const APP = `
  class Orders extends Ravel.Routes {
    constructor() { super('/orders'); }
    show(ctx) { if (ctx.params.id === 'bad') throw new RangeError('boom'); return 'order'; }
  }
  Ravel.decorate(Orders, [], { show: [Ravel.mapping('GET', ':id')] });
  const app = new Ravel().routes(Orders).set('keygrip keys', ['k']).set('log level', 'none');
  app.set('port', 0).set('host', '127.0.0.1').start().then(async () => {
    for (const id of [1, 'bad', 'ignored']) {
      const url = 'http://127.0.0.1:' + app.server.address().port + '/orders/' + id;
      await (await fetch(url, { headers: { traceparent: '${traceparent}' } })).text();
    }
    await app.close();
    const points = (await reader.collect()).resourceMetrics.scopeMetrics
      .flatMap(({ metrics }) => metrics)
      .filter(({ descriptor }) => descriptor.name === 'http.server.request.duration')
      .flatMap(({ dataPoints }) => dataPoints);
    console.log(JSON.stringify(points.map(({ attributes, value }) => [attributes['http.route'], value.count])));
    await sdk.shutdown();
  });`;

/** An OTLP/HTTP receiver on loopback. */
async function startReceiver() {
  const spans = [];
  const server = http.createServer(async (request, response) => {
    const { resourceSpans } = await json(request);
    for (const { scope, spans: own } of resourceSpans.flatMap(({ scopeSpans }) => scopeSpans))
      spans.push(...own.map((span) => ({ ...span, scope: scope.name })));
    response.setHeader('Content-Type', 'application/json').end('{}');
  });
  afterTest(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { spans, url: `http://127.0.0.1:${server.address().port}/v1/traces` };
}

describe('under the auto-instrumentations, through OTLP', function () {
  this.timeout(120_000);
  const SERVER_KIND = 2;

  for (const [format, file, head] of [
    ['CommonJS', 'app.cjs', "const Ravel = require('ravel');"],
    ['ESM', 'app.mjs', "import Ravel from 'ravel';"],
  ]) {
    it(`names the one server span, and adds no second measurement (${format})`, async () => {
      const { spans, url } = await startReceiver();
      const cwd = project({ 'telemetry.cjs': SETUP, [file]: head + APP }, ['@opentelemetry']);
      const { code, stdout, stderr } = await runNode(['--require', './telemetry.cjs', file], {
        cwd,
        env: { RECEIVER: url },
      });
      assert.equal(code, 0, stderr);
      assert.deepEqual(
        spans
          .filter(({ kind }) => kind === SERVER_KIND)
          .map(({ name, scope, traceId, attributes, events }) => [
            name,
            scope,
            traceId,
            attributes.find(({ key }) => key === 'http.route').value.stringValue,
            events.map((event) => event.name),
          ]),
        [[], ['exception']].map((events) => [
          'GET /orders/:id',
          '@opentelemetry/instrumentation-http',
          TRACE_ID,
          '/orders/:id',
          events,
        ]),
      );
      assert.deepEqual(JSON.parse(stdout), [
        ['/orders/:id', 1],
        ['/orders/:id', 1],
      ]);
    });
  }
});
