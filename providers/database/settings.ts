import { UsageError } from '../../lib/app/plugin';
import type { Logger, Ravel } from '../../lib/index';

const DEFAULT_ACQUIRE_TIMEOUT = 5000;
/** Node runs a timer at once if its delay is any longer. */
const MAX_TIMER_DELAY = 2 ** 31 - 1;

export type Options = Record<string, unknown>;

/** A provider's `'<name> options'`, with the URL and Ravel's own option taken out. */
export interface Settings {
  readonly parameter: string;
  readonly url: string | undefined;
  readonly acquireTimeout: number;
  /** The remaining options, which are the driver's. */
  readonly options: Options;
  /** Logs that a part of the settings has no effect. The text continues the parameter's name. */
  readonly warn: (problem: string) => void;
}

export function registerOptions(app: Ravel, providerName: string): void {
  app.registerParameter(`${providerName} options`, {
    description: "the database's URL, or its driver's options",
  });
}

/** The error for settings that can't be used. `problem` must not quote a value, which may hold a password. */
export function invalid(parameter: string, problem: string): Error {
  return new UsageError('RAVEL_PARAMETER_INVALID', `'${parameter}' ${problem}.`);
}

/** Splits `acquireTimeout` from a URL, and leaves the rest of the URL as it was written. */
function splitTimeout(whole: string): { url: string; timeouts: string[] } {
  const [base = '', ...query] = whole.split('?');
  const pairs = query.join('?').split('&');
  const isTimeout = (pair: string): boolean => pair.startsWith('acquireTimeout=');
  const timeouts = pairs.filter(isTimeout).map((pair) => pair.slice(pair.indexOf('=') + 1));
  if (timeouts.length === 0) return { url: whole, timeouts };
  const rest = pairs.filter((pair) => pair && !isTimeout(pair)).join('&');
  return { url: rest ? `${base}?${rest}` : base, timeouts };
}

/** Reads a provider's parameter as it stands. */
export function settingsOf(app: Ravel, providerName: string, urlOption: string, log?: Logger): Settings {
  const parameter = `${providerName} options`;
  return readSettings(parameter, app.get(parameter), urlOption, (message) => log?.warn('%s', message));
}

/** Reads a parameter's value. `urlOption` is the driver's own name for the URL, which outranks `url`. */
export function readSettings(
  parameter: string,
  value: unknown,
  urlOption: string,
  log: (message: string) => void,
): Settings {
  const warn = (problem: string): void => log(`'${parameter}' ${problem}.`);
  const given = typeof value === 'string' || value instanceof URL ? { url: String(value) } : (value ?? {});
  if (typeof given !== 'object' || Array.isArray(given))
    throw invalid(parameter, "must be a URL, or an object of the driver's options");
  const { url: plain, [urlOption]: driverUrl, acquireTimeout: written, ...options } = given as Options;
  const whole = driverUrl ?? plain;
  if (whole !== undefined && typeof whole !== 'string')
    throw invalid(parameter, `needs its ${whole === plain ? 'url' : urlOption} to be text`);
  if (plain && plain !== whole) warn(`has both url and ${urlOption}, so its url is ignored. Remove one`);

  const { url, timeouts } = whole === undefined ? { url: undefined, timeouts: [] } : splitTimeout(whole);
  const timeout = written ?? timeouts[0] ?? DEFAULT_ACQUIRE_TIMEOUT;
  const acquireTimeout = typeof timeout === 'string' ? Number(timeout) : timeout;
  if (typeof acquireTimeout !== 'number' || !(acquireTimeout >= 1 && acquireTimeout <= MAX_TIMER_DELAY))
    throw invalid(parameter, `needs its acquireTimeout to be from 1 to ${MAX_TIMER_DELAY} milliseconds`);
  if (timeouts.some((each) => Number(each) !== acquireTimeout))
    warn(`gives acquireTimeout more than one value, and ${acquireTimeout} is used. Remove the other`);
  return { parameter, url, acquireTimeout, options, warn };
}
