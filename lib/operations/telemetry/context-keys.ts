// Keys of values in an OpenTelemetry context. The first two belong to @opentelemetry/core, which registers them
// under these names so that any copy can read them. Tests hold them to the real SDK.

/** Holds the server span that the HTTP instrumentation made, and takes the route that names it. */
export const RPC_METADATA = Symbol.for('OpenTelemetry SDK Context Key RPC_METADATA');

/** While it is true, the SDK and every instrumentation record no span. */
export const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

/** True in the call chain of work that has no caller, such as a job. */
export const IN_BACKGROUND = Symbol('in background work');
