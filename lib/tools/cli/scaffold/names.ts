import { UsageError } from '../../../../decorators/usage-error';

const MAX_NAME_LENGTH = 100;
export const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d)$/;
/** The names that the templates use themselves, which a generated class therefore can't take. */
const RESERVED_CLASS_NAMES = ['Module', 'Model', 'Routes', 'Resource', 'Context', 'Tables'];

/** The lower-case ASCII words of a name, in whichever case style it is written. */
export function wordsOf(text: string): string[] {
  const plain = text.normalize('NFKD').replace(/\p{M}/gu, '');
  const spaced = plain.replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3 $2$4');
  return spaced.toLowerCase().match(/[a-z\d]+/g) ?? [];
}

const capitalised = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** The forms that one name takes. */
export interface Names {
  /** The names of the folders and then of the file, in kebab case. */
  readonly segments: string[];
  readonly className: string;
  readonly table: string;
}

/** Reads a name that a user typed: `invoices`, `OrderLines`, `billing/invoices`. */
export function namesFor(given: string, kind: string): Names {
  const refuse = (problem: string): never => {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `${JSON.stringify(given.slice(0, MAX_NAME_LENGTH))} can't name a ${kind}: ${problem}. Give a name such as invoices, order-lines or billing/invoices.`,
    );
  };
  if (given.length > MAX_NAME_LENGTH) refuse(`it is longer than ${MAX_NAME_LENGTH} characters`);
  if (/[^\w \p{M}./\\-]/u.test(given.normalize('NFKD'))) {
    refuse('it may hold only Latin letters, digits, spaces and - _ . /');
  }
  const parts = given
    .replace(/\.[cm]?[jt]s$/, '')
    .split(/[./\\]/)
    .map(wordsOf);
  if (parts.some((words) => words.length === 0)) refuse('each of its parts needs a letter or a digit');

  // A name that already ends in its kind, such as `InvoicesResource`, doesn't get that ending twice.
  const last = parts.at(-1) ?? [];
  const hasSuffix = ['routes', 'resource', 'channel', 'job'].includes(kind);
  if (hasSuffix && last.length > 1 && last.at(-1) === kind) last.pop();
  const segments = parts.map((words) => words.join('-'));
  if (segments.some((segment) => WINDOWS_DEVICE.test(segment))) refuse('Windows allows no file of that name');

  const words = parts.flat();
  const stem = words.map(capitalised).join('');
  const needsSuffix = hasSuffix || RESERVED_CLASS_NAMES.includes(stem) || stem in globalThis;
  const suffixed = needsSuffix ? stem + capitalised(kind) : stem;
  const isNumeral = /^\d/.test(stem);
  return {
    segments,
    className: isNumeral ? capitalised(kind) + stem : suffixed,
    table: (isNumeral ? '_' : '') + words.join('_'),
  };
}
