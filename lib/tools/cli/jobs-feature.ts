import { UsageError } from '../../../decorators/usage-error';
import { internalsOf } from '../../app/built-ins';
import type { Jobs } from '../../plugins/jobs';
import type { JobsFeature } from '../../plugins/jobs/internal';
import type { Ravel } from '../../app/ravel';

/** It is found by its shape, because the app may use another copy of Ravel than the command line does. */
export function jobsFeatureOf(app: Ravel): JobsFeature<Jobs> {
  const { features } = internalsOf(app, 'The command line');
  const feature = features.all.find((each): each is JobsFeature<Jobs> => 'runQueues' in each);
  if (feature) return feature;
  throw new UsageError('RAVEL_JOB_UNKNOWN', 'The app has no jobs. Write one with: ravel generate job <name>');
}
