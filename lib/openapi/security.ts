import type { JsonSchema } from '../../decorators/doc';
import type { Runtime } from '../runtime';
import type { Slot } from './paths';
import type { Operation } from './types';

/** How one operation treats who is calling. */
export interface Guard {
  /** Whether a stranger can get 401. */
  refuses: boolean;
  /** Whether a stranger can be sent to sign in. */
  redirects: boolean;
  /** Whether a session cookie from another origin gets 403. */
  checksOrigin: boolean;
  requirements: Operation['security'];
}

/** The ways to sign in that a document's operations name. */
export class Security {
  schemes: Record<string, JsonSchema> | undefined;
  constructor(readonly runtime: Runtime) {}
  guardOf({ route }: Slot): Guard {
    return {
      refuses: route.steps.includes('authenticated'),
      redirects: false,
      checksOrigin: false,
      requirements: undefined,
    };
  }
}
