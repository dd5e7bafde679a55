// Orders rows as the server's databases do.

export type Row = { readonly id: unknown } & Readonly<Record<string, unknown>>;

/** One key of a list's order, as the comment that opens a live stream describes it. */
export interface SortKey {
  readonly name: string;
  readonly isDescending: boolean;
  /** Whether the values are numbers written as text, as bigints and decimals are. */
  readonly isNumeric?: boolean;
  /** How many characters of a long text count. */
  readonly length?: number;
}

/** The order that a URL asks for. It serves until the server has described the order. */
export function keysOf(query: URLSearchParams): SortKey[] {
  const keys = [...query]
    .flatMap(([key, value]) => (/^sort(?:\[\d*\])?$/.test(key) ? value.split(',') : []))
    .map((text) => ({ name: text.trim().replace(/^[-+]/, ''), isDescending: text.trim().startsWith('-') }));
  return [...keys, { name: 'id', isDescending: keys.at(-1)?.isDescending ?? false }];
}

const compareValues = <T>(a: T, b: T): number => (a < b ? -1 : a > b ? 1 : 0);

/** By code point. JavaScript's own order, by UTF-16 unit, differs for emoji. */
function compareTexts(a: string, b: string, length = Infinity): number {
  for (let at = 0, count = 0; count < length; count++) {
    const one = a.codePointAt(at) ?? -1;
    const other = b.codePointAt(at) ?? -1;
    if (one !== other || one < 0) return one - other;
    at += one > 0xffff ? 2 : 1;
  }
  return 0;
}

/** The decimals of one field all have the same number of digits after the point. */
const digitsOf = (text: string): bigint => BigInt(text.replace('.', ''));

function compareBy({ name, isNumeric, length }: SortKey, one: Row, other: Row): number {
  const a = one[name] ?? null;
  const b = other[name] ?? null;
  // Null is the least value.
  if (a === null || b === null) return Number(b === null) - Number(a === null);
  if (typeof a !== 'string' || typeof b !== 'string') return compareValues(a, b);
  return isNumeric ? compareValues(digitsOf(a), digitsOf(b)) : compareTexts(a, b, length);
}

export function compareRows(keys: readonly SortKey[], one: Row, other: Row): number {
  for (const key of keys) {
    const order = compareBy(key, one, other);
    if (order !== 0) return key.isDescending ? -order : order;
  }
  return 0;
}
