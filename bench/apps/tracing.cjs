// Registers an OpenTelemetry SDK that samples every request. Its exporter drops the batches, so that the
// figure is the cost of making spans, and not of a collector's protocol.
const { BatchSpanProcessor, NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');

const exporter = {
  export(spans, done) {
    exports.exported += spans.length;
    done({ code: 0 });
  },
  shutdown: async () => {},
};
const provider = new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
provider.register();

exports.exported = 0;
exports.countSpans = async () => (await provider.forceFlush(), { spans: exports.exported });
