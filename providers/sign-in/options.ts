import type { Ravel } from '../../lib/index';

/** What one option must be: the words that complete "must be ...", and the test. */
export type Rule = readonly [expected: string, test: (value: unknown) => boolean];

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';
export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
export const isCount = (value: unknown): boolean =>
  Number.isInteger(value) && Number(value) > 0 && Number(value) < 2 ** 31;

export function isLoopback({ hostname }: URL): boolean {
  return hostname === 'localhost' || hostname === '[::1]' || /^127(\.\d+){3}$/.test(hostname);
}

/** Whether secrets may be sent to this URL: it uses HTTPS, or stays on loopback. */
export function isSafeUrl(value: unknown): boolean {
  if (!isText(value) || !URL.canParse(value)) return false;
  const url = new URL(value);
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

export const TEXT: Rule = ['text', isText];
export const SAFE_URL: Rule = ['an https: URL (http: will do on loopback alone)', isSafeUrl];
export const SCOPE: Rule = [
  'text, or a list of scopes',
  (value) => typeof value === 'string' || (Array.isArray(value) && value.every(isText)),
];
export const MILLISECONDS: Rule = ['a whole number of milliseconds', isCount];

export const scopesIn = (scope: string | string[]): string[] =>
  [scope]
    .flat()
    .join(' ')
    .split(/[\s,]+/)
    .filter(Boolean);

/** Registers a parameter whose value is an object of options, each checked as it is set. */
export function registerOptions(app: Ravel, name: string, rules: Readonly<Record<string, Rule>>): void {
  function problemsOf(options: unknown): string[] {
    if (!isObject(options)) return ['it must be an object'];
    return Object.entries(options).flatMap(([key, value]) => {
      const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
      if (!rule) return `it has no option ${key}; its options are ${Object.keys(rules).join(', ')}`;
      return value === undefined || rule[1](value) ? [] : `${key} must be ${rule[0]}`;
    });
  }
  const validate = (value: unknown): { value: unknown } | { issues: { message: string }[] } => {
    const issues = problemsOf(value ?? {}).map((message) => ({ message }));
    return issues.length > 0 ? { issues } : { value: value ?? {} };
  };
  app.registerParameter(name, {
    default: {},
    schema: { '~standard': { version: 1, vendor: 'ravel', validate } },
  });
}
