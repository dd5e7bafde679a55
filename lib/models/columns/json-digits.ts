// JSON in a database may hold numbers with more digits than a double, such as 64-bit ids. A read can only give
// the nearest double. So that changing one key doesn't round the others, the stored text is remembered, and a
// number that is written back under the same keys gets its stored digits again.

/** Matches any JSON that has such a number, and some that hasn't. */
const LONG_NUMBER = /\d[\d.]{15}/;
/** A string, with its colon if it is a key; a brace; or a number. */
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]|-?\d[\d.e+-]*/gi;

const storedTexts = new WeakMap<object, string>();

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Replaces each number of a JSON text. `keys` lead to the number. They leave out positions in arrays, which may shift. */
function replaceNumbers(json: string, replace: (numeral: string, keys: readonly string[]) => string): string {
  const keys: string[] = [];
  return json.replace(TOKEN, (token, text?: string, colon?: string) => {
    if (token === '{') keys.push('');
    else if (token === '}') keys.pop();
    else if (text === undefined) return replace(token, keys);
    else if (colon) keys[keys.length - 1] = JSON.parse(text) as string;
    return token;
  });
}

/** Notes the text that a value was read from, and gives the value back. */
export function rememberDigits<T>(value: T, text: string): T {
  if (isObject(value) && LONG_NUMBER.test(text)) storedTexts.set(value, text);
  return value;
}

/** The value to write in place of `stored`, such that the numbers which it still has keep their digits. */
export function withDigitsOf(stored: unknown, value: unknown): unknown {
  const text = isObject(stored) ? storedTexts.get(stored) : undefined;
  if (text === undefined || !isObject(value) || value instanceof Date) return value;
  // The caller may write the same object to other rows too.
  return rememberDigits(Array.isArray(value) ? [...(value as unknown[])] : { ...value }, text);
}

/** A `JSON.stringify` for a value, or for its items in their order, that restores the remembered digits. */
export function stringifierFor(value: unknown): (part: unknown) => string {
  const text = isObject(value) ? storedTexts.get(value) : undefined;
  if (text === undefined) return JSON.stringify;
  // Each key is given a number, so that a place stays short however long its keys are.
  const keyNumbers = new Map<string, number>();
  const placeOf = (numeral: string, keys: readonly string[]): string => {
    for (const key of keys) if (!keyNumbers.has(key)) keyNumbers.set(key, keyNumbers.size);
    return `${keys.map((key) => keyNumbers.get(key)).join()} ${Number(numeral)}`;
  };
  // Several items of an array may round to one double. They are handed back in their order.
  const numerals = new Map<string, string[]>();
  replaceNumbers(text, (numeral, keys) => {
    const place = placeOf(numeral, keys);
    if (!numerals.has(place)) numerals.set(place, []);
    numerals.get(place)?.push(numeral);
    return numeral;
  });
  for (const list of numerals.values()) list.reverse();
  return (part) =>
    replaceNumbers(
      JSON.stringify(part),
      (numeral, keys) => numerals.get(placeOf(numeral, keys))?.pop() ?? numeral,
    );
}
