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

export function encodeRow({ exact, canonical }: Fingerprint, { head, body }: StoredAnswer): KeyRow {
  const line = `${JSON.stringify({ ...head, canonical })}\n`;
  return { fingerprint: exact, response: Buffer.concat([Buffer.from(line), body]) };
}

/** The row's answer, or nothing if the row was stored for another request. */
export function decodeRow(row: KeyRow, { exact, canonical }: Fingerprint): StoredAnswer | undefined {
  const lineEnd = row.response.indexOf('\n');
  const head = JSON.parse(row.response.toString('utf8', 0, lineEnd)) as { canonical?: string };
  // A row of release 1.1 has no canonical fingerprint, but its request may have been in canonical form.
  const isSameRequest = row.fingerprint === exact || (head.canonical ?? row.fingerprint) === canonical;
  return isSameRequest ? { head, body: row.response.subarray(lineEnd + 1) } : undefined;
}
