// The current unit of work: a request, a job, a socket message, or a tick of an interval.
//
//   storage.ts          the process's one AsyncLocalStorage, and the UnitOfWork that it holds
//   work.ts             an app's view of it: begins a clean unit, and captures what is carried to another
//   context.ts          defineContext, with which an app puts values on it
//   context-values.ts   those values as plain data, which jobs store and replicas send
export { bindValues, currentValues, defineContext, isolationKey, withValues } from './context';
export type { ContextOptions, ContextVariable } from './context';
export { hasIsolatingOf, valuesToHandOn, withoutTenancy, type ContextValues } from './context-values';
export { Work, type Carried } from './work';
