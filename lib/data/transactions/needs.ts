import type { Kernel } from '../../core/kernel';

/** What the transaction code is handed. `app` is only passed on to the providers. */
export type TransactionNeeds = Pick<
  Kernel,
  'app' | 'parameters' | 'logs' | 'status' | 'work' | 'invocations' | 'diagnostics'
>;
