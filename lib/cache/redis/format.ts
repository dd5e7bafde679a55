import * as zlib from 'node:zlib';
import { entryOf, type Entry, type Facts } from '../entry';

/** In the name of every key. Raise it with any change to what the keys hold. */
export const FORMAT = 1;

// Node has had it since 20.15.
const { crc32 } = zlib as unknown as { crc32: (data: Buffer) => number };

/** A checksum, the length of the facts, the facts as JSON with the versions of the tags, and the body. */
export function encode(entry: Entry, versions: string): Buffer {
  const facts = Buffer.from(JSON.stringify({ ...entry, body: undefined, versions }));
  const bytes = Buffer.concat([Buffer.alloc(8), facts, Buffer.from(entry.body)]);
  bytes.writeUInt32BE(facts.length, 4);
  bytes.writeUInt32BE(crc32(bytes.subarray(4)), 0);
  return bytes;
}

/** The entry, unless it is damaged or was made under other versions of its tags. */
export function decode(bytes: Buffer | null | undefined, versions: string): Entry | undefined {
  if (!bytes || bytes.length <= 8 || bytes.readUInt32BE(0) !== crc32(bytes.subarray(4))) return undefined;
  const bodyAt = 8 + bytes.readUInt32BE(4);
  const facts = JSON.parse(bytes.toString('utf8', 8, bodyAt)) as Facts & { versions: string };
  if (facts.versions !== versions) return undefined;
  return entryOf(facts, facts.kind === 'bytes' ? bytes.subarray(bodyAt) : bytes.toString('utf8', bodyAt));
}
