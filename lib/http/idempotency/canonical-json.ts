const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** A number of up to this many characters survives parsing. Two longer ones may be rounded to the same value. */
const MAX_EXACT_LENGTH = 15;

/** For a replacer of `JSON.stringify`, so that equal objects give equal text whatever the order of their keys. */
export function withSortedKeys(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Wraps a long number's digits in an object, with a key that no request's body may have. */
function keepDigits(token: string): string {
  return token.startsWith('"') || token.length <= MAX_EXACT_LENGTH ? token : `{"__proto__":"${token}"}`;
}

/** The same text for JSON that differs only in key order, spacing or escapes. Other text is left as it is. */
export function canonicalJson(text: string): string {
  try {
    const value: unknown = JSON.parse(text.replace(STRING_OR_NUMBER, keepDigits));
    return JSON.stringify(value, (_, member: unknown) => withSortedKeys(member));
  } catch {
    return text;
  }
}
