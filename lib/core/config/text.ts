/** The encoding that a byte-order mark names. */
export function markedEncoding(bytes: Uint8Array): string | undefined {
  const [first, second, third] = bytes;
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  return undefined;
}

/** The encoding of JSON text. JSON starts with an ASCII character, so UTF-16 shows even without a mark. */
export function jsonEncoding(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  if (first === 0 && second) return 'utf-16be';
  if (first && second === 0) return 'utf-16le';
  return markedEncoding(bytes);
}
