// What other folders may use of jobs, beyond the entry point.
export type { JobsFeature } from './feature';
