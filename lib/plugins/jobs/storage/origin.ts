// What a job keeps of the work that added it. It is stored as `trace`, which release 1.1 reads as the headers of
// a trace. The rest is under one more key, which that release passes over.
import type { Captured } from 'ravel/plugin';
import { decode, encode } from './encoding';

export interface Origin {
  readonly context?: Captured | undefined;
  /** For a restricted job, the hash of its isolating values. It begins the stored text, so that LIKE can find it. */
  readonly isolation?: string | undefined;
  /** For a restricted job, its name without the prefix. */
  readonly name?: string | undefined;
}

const KEY = 'ravel.v1';

interface Stored extends Omit<Origin, 'context'> {
  readonly carried?: Omit<Captured, 'trace'>;
}

export function encodeOrigin({ context = {}, isolation, name }: Origin): string | null {
  const { trace, ...carried } = context;
  if (Object.keys(carried).length > 0 || name)
    return encode({ [KEY]: { isolation, name, carried }, ...trace });
  return trace ? encode(trace) : null;
}

export function decodeOrigin(stored: string | null): Origin {
  if (stored === null) return {};
  const { [KEY]: { carried, isolation, name } = {}, ...headers } = decode(stored) as { [KEY]?: Stored };
  const trace = Object.keys(headers).length > 0 ? (headers as Captured['trace']) : undefined;
  return { context: { ...carried, trace }, isolation, name };
}
