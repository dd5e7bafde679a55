// What a feature may rely on. Start with feature.ts; docs/architecture.md has the overview.
export type { App } from './app';
export type { AppListener } from './app-events';
export { COMMIT_GRACE, Deadline, UnknownOutcome, type Cancellable } from './deadline';
export {
  describeClasses,
  type AppDescription,
  type ChannelDescription,
  type JobDescription,
  type RouteDescription,
} from './description';
export type {
  Diagnostics,
  DiagnosticsChannel,
  Gauge,
  Measurement,
  TraceCarrier,
  Tracer,
} from './diagnostics';
export { hasTrait, type Endpoint, type Transport } from './endpoint';
export { EXTENSION, extensionsOf, type Extension, type Feature, type Probe } from './feature';
export type { Features } from './features';
export { followedBy } from './followed-by';
export { hooksOf, runStartHooks } from './hooks';
export {
  abort,
  BaseInvocation,
  CALLER_HAS_LEFT,
  hasCallerLeft,
  hasCommitted,
  markCommitted,
  signalOf,
  type Handler,
  type Invocation,
} from './invocation';
export { deadlineOf, InvocationDeadline, type DeadlineSubject } from './invocation-deadline';
export { createKernel, INTERNALS, needsOf, type Kernel } from './kernel';
export type { Layer } from './layer';
export type { OperationFacts, ResponseFact } from './operation-facts';
export { RunningWork } from './running-work';
export { composeSteps, type Step, type StepPlace } from './step';
export { settlesWithin, SharedTimeLimit } from './time-limit';
export { RECHECK } from './authenticated-connection';
export type {
  AuthenticatedConnection,
  DisconnectReason,
  Recheck,
  Verdict,
  WatchOptions,
} from './authenticated-connection';
export { findPeer, requirePeer } from './peers';
