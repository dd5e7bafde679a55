import type { Kernel } from '../../core/kernel';

/** What the HTTP transport is handed. */
export interface HttpNeeds extends Pick<
  Kernel,
  'roots' | 'parameters' | 'logs' | 'container' | 'features' | 'diagnostics' | 'status' | 'work'
> {
  /** `isShared` says that there may be several replicas, which have to sign cookies with the same keys. */
  readonly store: { readonly isShared: boolean };
}
