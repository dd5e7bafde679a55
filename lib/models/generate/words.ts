// Turns the names of tables and columns into names for fields and relations.
import { columnNameOf } from '../names';

/** This leaves room for a number within the 63 characters that a name may have. */
const MAX_STEM_LENGTH = 58;

export const capitalised = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** `Order Date`, `order_date` and `OrderDate` all give `orderDate`. A name with no Latin letter or digit gives `fallback`. */
export function camelCase(name: string, fallback: string): string {
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').replaceAll('ß', 'ss');
  const [first = fallback, ...rest] = columnNameOf(plain, 'snake_case').match(/[a-z\d]+/g) ?? [];
  return (first + rest.map(capitalised).join('')).replace(/^\d/, '_$&');
}

// These two follow the regular rules of English alone. A wrong guess costs only an odd name, which can be edited.
export function singular(name: string): string {
  if (/(?:ss|us|is|[sS]eries|[nN]ews)$/.test(name)) return name;
  if (/(?:ss|sh|ch|x|[sS]tatus)es$/.test(name)) return name.slice(0, -2);
  return name.replace(/(?<![mM]ov|[cC]ook)ies$/, 'y').replace(/(?<=.)s$/, '');
}

export function plural(name: string): string {
  if (/(?:ss|us|sh|ch|x)$/.test(name)) return `${name}es`;
  if (/(?:s|[pP]eople|[cC]hildren|[sS]taff|[dD]ata|ing|ed)$/.test(name)) return name;
  return `${name.replace(/(?<![aeiou])y$/, 'ie')}s`;
}

/** The first candidate that a row doesn't have yet in any letter case, or else the last one with a number. */
export function freeName(candidates: readonly string[], taken: readonly string[]): string {
  const used = new Set(['id', 'toJSON', ...taken].map((name) => name.toLowerCase()));
  const isFree = (name: string): boolean => !used.has(name.toLowerCase());
  const names = candidates.map((name) => name.slice(0, MAX_STEM_LENGTH));
  let name = names.find(isFree) ?? names.at(-1) ?? '';
  for (let number = 2; !isFree(name); number++) name = `${names.at(-1)}${number}`;
  return name;
}
