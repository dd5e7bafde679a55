import { misuse } from './misuse';

const ACQUIRE_TIMEOUT = 5000;
const LONGEST_TIMER = 2 ** 31 - 1;

/** A provider's `'<name> options'`, with Ravel's own taken out. */
export interface Settings {
  readonly parameter: string;
  readonly url: string | undefined;
  readonly acquireTimeout: number;
  /** The rest, for the driver. */
  readonly options: Record<string, unknown>;
}

/** No message quotes the value, which may hold a password. */
export function invalid(parameter: string, problem: string): Error {
  return misuse('RAVEL_PARAMETER_INVALID', `'${parameter}' ${problem}.`);
}

/** The named numbers in a URL's query. pg's pool would not look there, and our defaults would hide them from mysql2's. */
export function numbersIn(url: string | undefined, keys: readonly string[]): Record<string, number> {
  const query = [...new URLSearchParams(url?.split('?')[1])];
  return Object.fromEntries(
    query.filter(([key]) => keys.includes(key)).map(([key, text]) => [key, Number(text)]),
  );
}

export function readSettings(parameter: string, value: unknown): Settings {
  const given = typeof value === 'string' ? { url: value } : (value ?? {});
  if (typeof given !== 'object' || Array.isArray(given))
    throw invalid(parameter, "must be a URL, or an object of the driver's options");
  const { url: whole, acquireTimeout: written, ...options } = given as Record<string, unknown>;
  if (whole !== undefined && typeof whole !== 'string') throw invalid(parameter, 'needs its url to be text');

  const [base, ...query] = whole?.split('?') ?? [];
  const pairs = query.join('?').split('&').filter(Boolean);
  const own = pairs.find((pair) => pair.startsWith('acquireTimeout='));
  const rest = pairs.filter((pair) => pair !== own).join('&');
  const timeout = written ?? own?.split('=')[1] ?? ACQUIRE_TIMEOUT;
  const acquireTimeout = typeof timeout === 'string' ? Number(timeout) : timeout;
  if (typeof acquireTimeout !== 'number' || !(acquireTimeout >= 1 && acquireTimeout <= LONGEST_TIMER))
    throw invalid(parameter, `needs its acquireTimeout to be from 1 to ${LONGEST_TIMER} milliseconds`);
  return { parameter, url: rest ? `${base}?${rest}` : base, acquireTimeout, options };
}
