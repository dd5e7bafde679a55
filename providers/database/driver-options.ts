import { inspect } from 'node:util';
import { invalid, type Options, type Settings } from './settings';

/** How to read an option from a URL's query. An `object` can't be written there, other than as JSON. */
export type OptionType = 'text' | 'number' | 'boolean' | 'object';

/** A driver's name, and the options that it acts on. */
export interface DriverOptions {
  readonly driver: string;
  readonly types: ReadonlyMap<string, OptionType>;
}

/** Describes a driver's options, from lists of names that are separated by white space. */
export function driverOptions(driver: string, names: Partial<Record<OptionType, string>>): DriverOptions {
  const types = new Map<string, OptionType>();
  for (const [type, list] of Object.entries(names))
    for (const name of list.trim().split(/\s+/)) types.set(name, type as OptionType);
  return { driver, types };
}

/** Converts the text that a URL gives for an option. */
export function convert(name: string, text: string, type: OptionType, { parameter }: Settings): unknown {
  if (type === 'text') return text;
  if (type === 'number') {
    if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
    throw invalid(parameter, `needs the ${name} in its URL to be a number, with no unit`);
  }
  if (type === 'boolean') {
    if (/^(true|false|1|0)$/i.test(text)) return /^(true|1)$/i.test(text);
    throw invalid(parameter, `needs the ${name} in its URL to be true or false`);
  }
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** Converts each parameter of a URL that the driver knows, and warns of the others. */
export function convertAll(
  parameters: Iterable<[string, string]>,
  { driver, types }: DriverOptions,
  settings: Settings,
): Options {
  const options: Options = {};
  for (const [name, text] of parameters) {
    const type = types.get(name);
    if (!type) settings.warn(`has ${name} in its URL, which ${driver} ignores. Remove it`);
    else if (text !== '') options[name] = convert(name, text, type, settings);
  }
  return options;
}

const textOf = (value: unknown): string => (typeof value === 'string' ? value : inspect(value));

/** A URL gives text, so `'5432'` is the same as `5432`. */
const isSame = (a: unknown, b: unknown): boolean => textOf(a) === textOf(b);

/**
 * Joins two sets of options, so that neither loses what the other leaves out. Where both give a value,
 * `firstWins` chooses, and a warning names the option and, from `places`, where each value stands.
 */
export function merge(
  [first, second]: readonly [Options, Options],
  places: readonly [string, string],
  firstWins: (name: string) => boolean,
  { warn }: Settings,
): Options {
  const merged = { ...first };
  for (const [name, value] of Object.entries(second)) {
    if (value === undefined) continue;
    if (first[name] === undefined) merged[name] = value;
    else if (value !== null && value !== '' && !isSame(first[name], value)) {
      const [used, ignored] = firstWins(name) ? places : places.toReversed();
      if (!firstWins(name)) merged[name] = value;
      warn(`gives ${name} both ${used} and ${ignored}. The value ${used} is used, so remove the other`);
    }
  }
  return merged;
}

/**
 * Names the options that the driver doesn't act on. They are often left over from another database.
 * One of `locations` says where the data is, so it is an error unless the settings say that another way.
 */
export function checkOptionNames(
  { driver, types }: DriverOptions,
  locations: readonly string[],
  hasLocation: boolean,
  { parameter, options, warn }: Settings,
): void {
  const unknown = Object.keys(options).filter((name) => !types.has(name) && options[name] !== undefined);
  if (unknown.length === 0) return;
  const problem = `has ${unknown.join(', ')}, which ${driver} has no option for. Is that misspelt, or left over from another database?`;
  if (!hasLocation && unknown.some((name) => locations.includes(name)))
    throw invalid(parameter, `${problem} Give this database's url in its place`);
  warn(`${problem} Correct or remove it`);
}
