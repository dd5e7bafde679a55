import * as zlib from 'node:zlib';
import { cachedResponseOf, type CachedResponse, type ResponseMetadata } from '../cached-response';

/** In the name of every key. Raise it with any change to what the keys hold. */
export const FORMAT = 1;

// Node has had it since 20.15.
const { crc32 } = zlib as unknown as { crc32: (data: Buffer) => number };

/** A checksum, the length of the metadata, the metadata as JSON with the versions of the tags, and the body. */
export function encode(entry: CachedResponse, versions: string): Buffer {
  const metadata = Buffer.from(JSON.stringify({ ...entry, body: undefined, versions }));
  const bytes = Buffer.concat([Buffer.alloc(8), metadata, Buffer.from(entry.body)]);
  bytes.writeUInt32BE(metadata.length, 4);
  bytes.writeUInt32BE(crc32(bytes.subarray(4)), 0);
  return bytes;
}

/** The entry, unless it is damaged or was made under other versions of its tags. */
export function decode(bytes: Buffer | null | undefined, versions: string): CachedResponse | undefined {
  if (!bytes || bytes.length <= 8 || bytes.readUInt32BE(0) !== crc32(bytes.subarray(4))) return undefined;
  const bodyAt = 8 + bytes.readUInt32BE(4);
  const metadata = JSON.parse(bytes.toString('utf8', 8, bodyAt)) as ResponseMetadata & { versions: string };
  if (metadata.versions !== versions) return undefined;
  return cachedResponseOf(
    metadata,
    metadata.kind === 'bytes' ? bytes.subarray(bodyAt) : bytes.toString('utf8', bodyAt),
  );
}
