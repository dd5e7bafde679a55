import { UnknownOutcome } from '../../core/kernel';

/** How a transaction ended. It is `unknown` after a COMMIT that failed, since the server may have applied it. */
export type Outcome = 'committed' | 'rolled back' | 'unknown';

export class CommitError extends Error {}

const isCommitError = (error: unknown): boolean =>
  error instanceof CommitError || error instanceof UnknownOutcome;

/** Whether the error, or its cause, is from a COMMIT that failed or timed out, and so may still have taken effect. */
export const isFailedCommit = (error: unknown): boolean =>
  isCommitError(error) || isCommitError((error as Error | null | undefined)?.cause);
