// What a job keeps of the work that added it. It is stored as `trace`, which release 1.1 reads as the headers of
// a trace. The rest is under one more key, which that release passes over.
import type { TraceCarrier } from '../../../core/kernel';
import type { Carried } from '../../../core/unit-of-work';
import { decode, encode } from './encoding';

export interface Origin {
  readonly trace?: TraceCarrier | undefined;
  readonly carried?: Carried | undefined;
  /** For a restricted job, the hash of its isolating values. It begins the stored text, so that LIKE can find it. */
  readonly isolation?: string | undefined;
  /** For a restricted job, its name without the prefix. */
  readonly name?: string | undefined;
}

const KEY = 'ravel.v1';

export function encodeOrigin({ trace, carried, isolation, name }: Origin): string | null {
  if (carried || name) return encode({ [KEY]: { isolation, name, carried }, ...trace });
  return trace ? encode(trace) : null;
}

export function decodeOrigin(stored: string | null): Origin {
  if (stored === null) return {};
  const { [KEY]: origin, ...trace } = decode(stored) as { [KEY]?: Origin };
  return { ...origin, trace: Object.keys(trace).length > 0 ? (trace as TraceCarrier) : undefined };
}
