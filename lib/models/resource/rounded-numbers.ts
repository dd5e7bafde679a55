import { compareDecimals, parseDecimal } from '../decimals';

/** A number needs at least 16 digits before `JSON.parse` can change it. */
const LONG_NUMBER = /[\d.]{16}/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*|[{}[\],]/gi;

function isRounded(numeral: string): boolean {
  if (numeral.length < 16) return false;
  const parsed = String(Number(numeral));
  return !parseDecimal(numeral) || !parseDecimal(parsed) || compareDecimals(numeral, parsed) !== 0;
}

/** The numbers in a JSON object that `JSON.parse` rounds, as they were written, by the top-level key that holds them. */
export function roundedNumbersIn(json: unknown): Map<string, string[]> | undefined {
  if (typeof json !== 'string' || !LONG_NUMBER.test(json)) return undefined;
  const found = new Map<string, string[]>();
  let depth = 0;
  /** Those of the current top-level member. It is undefined where the next string is a member's key. */
  let numerals: string[] | undefined;
  for (const [token] of json.matchAll(TOKEN)) {
    if (token === '{' || token === '[') depth++;
    else if (token === '}' || token === ']') depth--;
    else if (token === ',') {
      if (depth === 1) numerals = undefined;
    } else if (!token.startsWith('"')) {
      if (isRounded(token)) numerals?.push(token);
    } else if (depth === 1 && !numerals) {
      numerals = [];
      found.set(JSON.parse(token) as string, numerals);
    }
  }
  return found;
}
