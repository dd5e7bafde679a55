// What a key's row holds. Its `response` column is one line of JSON, called the head, and then the body's bytes.
import type { Fingerprint } from './fingerprint';

/** A row, in the form that release 1.1 reads and writes too. */
export interface KeyRow {
  /** The exact fingerprint. The canonical one is in the head, where release 1.1 ignores it. */
  readonly fingerprint: string;
  readonly response: Buffer;
}

/** An answer that can be given again. */
export interface StoredAnswer<Head extends object = object> {
  readonly head: Head;
  readonly body: Buffer;
}

/** What a head holds beside the answer's own members. Release 1.1 writes neither. */
interface RowHead {
  readonly canonical?: string;
  /** Whether a step inside the replay stage sets isolating values, so that the row may not be this caller's. */
  readonly isIsolatedLate?: boolean;
}

export function encodeRow(fingerprint: Fingerprint, answer: StoredAnswer, isIsolatedLate: boolean): KeyRow {
  const head: RowHead = {
    ...answer.head,
    ...(isIsolatedLate && { isIsolatedLate }),
    canonical: fingerprint.canonical,
  };
  const line = Buffer.from(`${JSON.stringify(head)}\n`);
  return { fingerprint: fingerprint.exact, response: Buffer.concat([line, answer.body]) };
}

export function answerIn({ response }: KeyRow): StoredAnswer<RowHead> {
  const lineEnd = response.indexOf('\n');
  const head = JSON.parse(response.toString('utf8', 0, lineEnd)) as RowHead;
  return { head, body: response.subarray(lineEnd + 1) };
}

export function isSameRequest(row: KeyRow, { exact, canonical }: Fingerprint): boolean {
  // A row of release 1.1 has no canonical fingerprint, but its request may have been in canonical form.
  return row.fingerprint === exact || (answerIn(row).head.canonical ?? row.fingerprint) === canonical;
}
