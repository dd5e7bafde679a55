import { byteSize } from '../../../decorators/byte-size';

/** How a parameter's value is checked, and read from text. */
export interface ParameterType<T = unknown> {
  /** Completes "must be ...". */
  readonly expected: string;
  /** The value in its proper type, or `undefined` when it has no such reading. */
  convert(value: unknown): T | undefined;
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

const BOOLEAN_WORDS = new Map([
  ...['true', '1', 'yes', 'on'].map((word) => [word, true] as const),
  ...['false', '0', 'no', 'off'].map((word) => [word, false] as const),
]);

export const text: ParameterType<string> = {
  expected: 'text',
  convert: (value) => (typeof value === 'string' || typeof value === 'number' ? String(value) : undefined),
};

export const number: ParameterType<number> = {
  expected: 'a number',
  convert(value) {
    const isNumeral =
      typeof value === 'string' && /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i.test(value);
    const converted = isNumeral ? Number(value) : value;
    return typeof converted === 'number' && !Number.isNaN(converted) ? converted : undefined;
  },
};

export const boolean: ParameterType<boolean> = {
  expected: 'true or false',
  convert: (value) =>
    typeof value === 'boolean' ? value : BOOLEAN_WORDS.get(text.convert(value)?.trim().toLowerCase() ?? ''),
};

export const object: ParameterType<Record<string, unknown>> = {
  expected: 'an object (JSON, in a variable)',
  convert(value) {
    const converted = typeof value === 'string' ? parseJson(value) : value;
    const isObject = typeof converted === 'object' && converted !== null && !Array.isArray(converted);
    return isObject ? (converted as Record<string, unknown>) : undefined;
  },
};

export const list: ParameterType<unknown[]> = {
  expected: 'a list (JSON or comma-separated, in a variable)',
  convert(value) {
    if (typeof value !== 'string') return Array.isArray(value) ? (value as unknown[]) : undefined;
    if (value.trimStart().startsWith('[')) return parseJson(value) as unknown[] | undefined;
    return value
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean);
  },
};

export const bytes: ParameterType<number> = {
  expected: "a size in bytes, or such as '2mb'",
  convert: byteSize,
};

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): ParameterType<number> {
  const range = most === Number.MAX_SAFE_INTEGER ? `, ${least} or more` : ` from ${least} to ${most}`;
  return {
    expected: `a whole number${range}`,
    convert(value) {
      const converted = number.convert(value) ?? NaN;
      return Number.isInteger(converted) && converted >= least && converted <= most ? converted : undefined;
    },
  };
}

export function oneOf<Word extends string>(...words: Word[]): ParameterType<Word> {
  return {
    expected: `one of ${words.join(', ')}`,
    convert: (value) =>
      words.find((word) => typeof value === 'string' && word === value.trim().toLowerCase()),
  };
}

export function listOf<T>(item: ParameterType<T>): ParameterType<T[]> {
  return {
    expected: `a list, with each item ${item.expected}`,
    convert(value) {
      const items = list.convert(value)?.map((each) => item.convert(each));
      return items?.every((each) => each !== undefined) ? items : undefined;
    },
  };
}

/** A path to serve something at, or `false` for nowhere. */
export const servedPath: ParameterType<string | false> = {
  expected: "a path that starts with '/', or false",
  convert(value) {
    if (boolean.convert(value) === false) return false;
    return typeof value === 'string' && value.startsWith('/') ? value : undefined;
  },
};

/** The type that an example value shows, for a parameter that declares none. */
export function typeLike(example: unknown): ParameterType | undefined {
  if (typeof example === 'number') return number;
  if (typeof example === 'boolean') return boolean;
  if (typeof example === 'string') return text;
  if (Array.isArray(example)) return typeof example[0] === 'number' ? listOf(number) : list;
  return undefined;
}
