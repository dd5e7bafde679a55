// Exact arithmetic on numbers that are held as text, for bigint and decimal fields.

const NUMERAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?$/i;
const MAX_NUMERAL_LENGTH = 2000;

/** A number without an exponent. `whole` has no leading zero, and `fraction` no trailing one. */
export interface Decimal {
  readonly isNegative: boolean;
  readonly whole: string;
  readonly fraction: string;
}

/** What a PostgreSQL `numeric` may hold besides numbers, each with its side of the numbers in a sort. */
const NON_FINITE = new Map<unknown, number>([
  ['-Infinity', -1],
  ['Infinity', 1],
  ['NaN', 2],
]);

export const isNonFinite = (value: unknown): boolean => NON_FINITE.has(value);

/** Reads a numeral such as `-12.50`, `.5` or `1E+3`. */
export function parseDecimal(text: string): Decimal | undefined {
  const match = text.length > MAX_NUMERAL_LENGTH ? null : NUMERAL.exec(text);
  if (!match) return undefined;
  const [, sign, before = '', after = '', exponent = '0'] = match;
  const point = before.length + Number(exponent);
  const digits = '0'.repeat(Math.max(-point, 0)) + (before + after).padEnd(point, '0');
  const whole = digits.slice(0, Math.max(point, 0)).replace(/^0+/, '');
  const fraction = digits.slice(Math.max(point, 0)).replace(/(?<!0)0+$/, '');
  return { isNegative: sign === '-' && whole + fraction !== '', whole, fraction };
}

/** Writes a number with at least `scale` digits after the point. */
export function formatDecimal({ isNegative, whole, fraction }: Decimal, scale = 0): string {
  const digits = fraction.padEnd(scale, '0');
  return `${isNegative ? '-' : ''}${whole || '0'}${digits && `.${digits}`}`;
}

/** How many digits lie from the first that is not zero to the last. A double holds any 15 exactly. */
export const significantDigitsOf = ({ whole, fraction }: Decimal): number =>
  (whole + fraction).replace(/^0+|(?<!0)0+$/g, '').length;

/** Two numerals as whole numbers of the same unit, and the scale of that unit. */
function inCommonUnits(a: string, b: string): [bigint, bigint, number] {
  const x = parseDecimal(a) as Decimal;
  const y = parseDecimal(b) as Decimal;
  const scale = Math.max(x.fraction.length, y.fraction.length);
  const unitsOf = (number: Decimal): bigint => BigInt(formatDecimal(number, scale).replace('.', ''));
  return [unitsOf(x), unitsOf(y), scale];
}

/** Compares two numerals by value, as a comparator for `sort` does. */
export function compareDecimals(a: string, b: string): number {
  if (isNonFinite(a) || isNonFinite(b)) return (NON_FINITE.get(a) ?? 0) - (NON_FINITE.get(b) ?? 0);
  const [x, y] = inCommonUnits(a, b);
  return Number(x > y) - Number(x < y);
}

/** The exact sum of two numerals, with at least `scale` digits after the point. */
export function addDecimals(a: string, b: string, scale = 0): string {
  if (isNonFinite(a)) return a;
  const [x, y, unitScale] = inCommonUnits(a, b);
  return formatDecimal(parseDecimal(`${x + y}e-${unitScale}`) as Decimal, scale);
}

/** Text whose order by character is the number's order by value. */
export function sortableDecimal({ isNegative, whole, fraction }: Decimal): string {
  const digits = String(whole.length).padStart(4, '0') + whole + fraction;
  if (!isNegative) return `p${digits}`;
  // A greater magnitude is a lesser number. The last mark puts -1 after -1.5, whose digits go on.
  return `n${digits.replace(/\d/g, (digit) => String(9 - Number(digit)))}~`;
}
