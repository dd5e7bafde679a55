import { object, text, wholeNumber, type ParameterType } from '../../core/config';

export const DAY = 24 * 60 * 60 * 1000;
/** The longest time for which browsers keep a cookie. */
export const MAX_SESSION_AGE = 400 * DAY;

/** A session's lifetime: milliseconds, or `'session'` for as long as the browser runs. */
export type MaxAge = number | 'session';

export const maxAge: ParameterType<MaxAge> = {
  expected: "a whole number of milliseconds, 1 or more, or 'session'",
  convert: (value) => (value === 'session' ? value : wholeNumber(1).convert(value)),
};

export const cookieName: ParameterType<string> = {
  expected: 'a cookie name: letters, digits and such as . _ -',
  convert(value) {
    const name = text.convert(value);
    return name !== undefined && /^[\w!#$%&'*+.^`|~-]+$/.test(name) ? name : undefined;
  },
};

export interface CookieAttributes {
  domain?: string;
  path?: string;
  secure?: boolean;
  httpOnly?: boolean;
  partitioned?: boolean;
  sameSite?: 'lax' | 'strict' | 'none' | boolean;
  priority?: 'low' | 'medium' | 'high';
}

const isBoolean = (value: unknown): boolean => typeof value === 'boolean';
const matches = (pattern: RegExp, value: unknown): boolean =>
  typeof value === 'string' && pattern.test(value);

const ATTRIBUTES = new Map<string, (value: unknown) => boolean>([
  ['domain', (value) => matches(/^\.?[a-z\d]([a-z\d-]*[a-z\d])?(\.[a-z\d]([a-z\d-]*[a-z\d])?)*$/i, value)],
  ['path', (value) => matches(/^\/[ -:=-~]*$/, value)],
  ['secure', isBoolean],
  ['httpOnly', isBoolean],
  ['partitioned', isBoolean],
  ['sameSite', (value) => isBoolean(value) || matches(/^(lax|strict|none)$/i, value)],
  ['priority', (value) => matches(/^(low|medium|high)$/i, value)],
]);

export const cookieAttributes: ParameterType<CookieAttributes> = {
  expected:
    "an object of cookie attributes: domain, path, sameSite ('lax', 'strict' or 'none'), priority ('low', 'medium' or 'high'), and secure, httpOnly or partitioned (true or false)",
  convert(value) {
    const given = object.convert(value);
    const entries = Object.entries(given ?? {}).filter(([, each]) => each !== undefined);
    const isValid = given && entries.every(([name, each]) => ATTRIBUTES.get(name)?.(each));
    return isValid ? Object.fromEntries(entries) : undefined;
  },
};
