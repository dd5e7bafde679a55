import type { Invocation } from '../../core/kernel';
import { UsageError } from '../../../decorators/usage-error';
import type { Fingerprint } from './fingerprint';
import type { StoredAnswer } from './key-row';

export const MAX_BODY_BYTES = 1024 * 1024;

/** What `@idempotent` does differently for a request and for a socket message. */
export interface Protocol<I extends Invocation> {
  /** False for a read, which is never replayed. */
  mayWrite(ctx: I): boolean;
  /** A header of the request, or of the socket's handshake. */
  header(ctx: I, name: 'authorization' | 'cookie' | 'idempotency-key'): string | undefined;
  /** The host that the client addressed. */
  host(ctx: I): string;
  fingerprint(ctx: I): Fingerprint | Promise<Fingerprint>;
  /** Called before the handler. The function that it returns gives the answer, or throws if that can't be stored. */
  startRecording(ctx: I): () => StoredAnswer | Promise<StoredAnswer>;
  replay(ctx: I, answer: StoredAnswer): void;
}

/** The error for an answer that can't be stored. `what` continues "a response that". */
export const unstorable = (where: string, what: string): UsageError =>
  new UsageError(
    'RAVEL_IDEMPOTENT_RESPONSE',
    `${where} can't store a response that ${what}, so the request was rolled back. Answer with a small body, such as an id that the client can fetch the rest by.`,
  );
