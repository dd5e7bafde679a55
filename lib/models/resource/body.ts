import type { Context } from '../../../decorators/context';
import { hasNoBody, kindOf } from '../../http/server';
import { readCheckbox } from '../../http/validation';
import {
  defaultOf,
  isJson,
  isPlainObject,
  isRequired,
  own,
  type FieldSpec,
  type Values,
} from '../field-spec';
import { Issues, NO_SUCH_FIELD, refusalOf } from '../issues';
import { Invalid, isUnchanged, parseValue } from '../values';
import { differing } from '../write/change-row';
import { isDerived } from '../write/input';
import type { Settings } from './options';
import { roundedNumbersIn } from './rounded-numbers';
import { fromText, takesAnyText } from './text-values';

/** The fields that a client may write. A new row takes its `id` too, where that is text. */
export function writableFields(
  { definition, ownerKey }: Settings,
  pathKeys: readonly string[],
  isNew: boolean,
): [string, FieldSpec][] {
  return [...(isNew ? definition.columns : definition.fields)].filter(([name, spec]) => {
    const isFilledIn =
      [ownerKey, definition.tenant, ...pathKeys].includes(name) || spec.generated === 'always';
    return !spec.hidden && !spec.readOnly && !isFilledIn;
  });
}

/** `ctx.is()` won't do, since it finds no body in an HTTP/2 request that gives no length. */
const mediaTypeOf = (ctx: Context): string => ctx.request.type.trim().toLowerCase();

/** The request's body, which has to be an object. */
function bodyOf(ctx: Context): Values {
  const body = (ctx.input as { body?: unknown } | undefined)?.body ?? ctx.request.body;
  const isEmpty = body === undefined || (isPlainObject(body) && Object.keys(body).length === 0);
  // A body that nothing parsed must not pass for an empty one: PUT would reset the row.
  const isUnread =
    isEmpty &&
    !['json', 'form'].includes(kindOf(mediaTypeOf(ctx)) ?? '') &&
    !hasNoBody(ctx.req, ctx.request.length);
  if (!isUnread && (body === undefined || isPlainObject(body))) return body ?? {};
  throw refusalOf([{ in: 'body', path: '', message: 'must be a JSON object, sent as application/json' }]);
}

/** Whether a form's input was left empty. Spaces are a value only to a text field. */
function isBlank(spec: FieldSpec, given: unknown): boolean {
  if (typeof given !== 'string' || spec.values?.includes(given)) return false;
  return (takesAnyText(spec) ? given : given.trim()) === '';
}

/** What a blank input stands for. A form has no other way to say that a value is absent. */
function fromBlank(spec: FieldSpec, isPatch: boolean): unknown {
  if (isPatch && spec.optional) return null;
  if (takesAnyText(spec) && (isPatch || isRequired(spec))) return '';
  return defaultOf(spec) ?? null;
}

function fromForm(spec: FieldSpec, given: unknown, isPatch: boolean): unknown {
  const { item } = spec;
  // Forms add a blank item so that a list with nothing chosen is still sent.
  if (item) return [given].flat().flatMap((each) => (isBlank(item, each) ? [] : [fromText(item, each)]));
  if (isBlank(spec, given)) return fromBlank(spec, isPatch);
  const isCheckbox = spec.kind === 'bool' && Array.isArray(given);
  return isCheckbox ? (readCheckbox(given) ?? given) : fromText(spec, given);
}

/** Applies a JSON merge patch, as RFC 7396 defines it. */
function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isPlainObject(patch)) return patch;
  const members = new Map(isPlainObject(target) ? Object.entries(target) : []);
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) members.delete(name);
    else members.set(name, mergePatch(members.get(name), value));
  }
  return Object.fromEntries(members);
}

/** Undoes the rounding of `JSON.parse` where the field can keep every digit, and refuses it where it can't. */
function withExactDigits(spec: FieldSpec, given: unknown, rounded: readonly string[] = []): unknown {
  if (rounded.length === 0) return given;
  if (spec.kind === 'json' && rounded.some((numeral) => Math.abs(Number(numeral)) > Number.MAX_SAFE_INTEGER))
    return new Invalid('holds a number past 2^53, whose last digits would be lost. Send that number as text');
  const { item, kind } = spec;
  if (item && Array.isArray(given)) {
    if (isJson(item))
      return given.map((each) => withExactDigits(item, each, rounded)).find(isInvalid) ?? given;
    const isInexact = item.kind === 'decimal' || item.kind === 'bigint';
    return isInexact ? new Invalid('holds a number whose last digits would be lost. Send it as text') : given;
  }
  // An override may have put another value in the body.
  const isAsSent = Number(rounded.at(-1)) === given;
  return isAsSent && (kind === 'decimal' || kind === 'bigint') ? rounded.at(-1) : given;
}

const isInvalid = (value: unknown): boolean => value instanceof Invalid;

type WriteHandler = 'post' | 'put' | 'patch';

/** A body, with what is known of how it was sent. */
interface Submission {
  readonly body: Values;
  readonly handler: WriteHandler;
  readonly isForm: boolean;
  readonly isMergePatch: boolean;
  /** By field, the numbers that `JSON.parse` has rounded. */
  readonly rounded: ReadonlyMap<string, string[]> | undefined;
}

function submissionOf(ctx: Context, handler: WriteHandler): Submission {
  const type = mediaTypeOf(ctx);
  const isForm = kindOf(type) === 'form' || type.startsWith('multipart/');
  return {
    body: bodyOf(ctx),
    handler,
    isForm,
    isMergePatch: handler === 'patch' && type === 'application/merge-patch+json',
    rounded: isForm ? undefined : roundedNumbersIn(ctx.request.rawBody),
  };
}

/** The value of a field that the body leaves out, or an Invalid. It is `undefined` if the field isn't written. */
function omittedValue(spec: FieldSpec, { handler, isForm }: Submission): unknown {
  if (handler === 'patch') return undefined;
  // A browser sends nothing for a checkbox that is not ticked.
  if (isRequired(spec)) return isForm && spec.kind === 'bool' ? false : new Invalid('is required');
  return handler === 'put' && !spec.generated ? defaultOf(spec) : undefined;
}

/** The checked value of a field, or an Invalid. It is `undefined` if the field isn't written. */
function submittedValue(name: string, spec: FieldSpec, submission: Submission, stored: unknown): unknown {
  const { body, handler, isForm, isMergePatch, rounded } = submission;
  const given = own(body, name);
  if (given === undefined) return omittedValue(spec, submission);
  // A blank leaves a generated field to the database.
  if (isForm && spec.generated && !spec.optional && isBlank(spec, given)) return undefined;
  const sent = isForm
    ? fromForm(spec, given, handler === 'patch')
    : withExactDigits(spec, given, rounded?.get(name));
  if (isInvalid(sent)) return sent;
  const value = isMergePatch && spec.kind === 'json' ? mergePatch(stored, sent) : sent;
  // JSON has null for NaN and Infinity. In a row that is sent back, that null doesn't mean to clear the value.
  const isWholeRow = handler === 'put' || 'id' in body;
  if (isWholeRow && value === null && typeof stored === 'number' && !Number.isFinite(stored)) return stored;
  // What others have stored may break the field's rules, and sending it back is no fault of the client's.
  return isUnchanged(spec, value, stored) ? stored : parseValue(spec, value);
}

/**
 * The values that a request writes, checked. Fields that a fetched row has and a client can't write are
 * ignored. `row` is the row that a PUT or a PATCH changes.
 */
export function readBody(
  ctx: Context,
  handler: WriteHandler,
  settings: Settings,
  pathKeys: readonly string[],
  row?: Values,
): Values {
  const { definition, include } = settings;
  const submission = submissionOf(ctx, handler);
  const { body } = submission;
  const issues = new Issues('body');
  for (const name of Object.keys(body)) {
    const spec = definition.fields.get(name);
    const isKnown = spec ? !spec.hidden : isDerived(definition, name) || include.includes(name);
    if (!isKnown) issues.add(name, NO_SUCH_FIELD);
  }

  const values: Values = {};
  for (const [name, spec] of writableFields(settings, pathKeys, !row)) {
    const value = submittedValue(name, spec, submission, row && own(row, name));
    if (value !== undefined) values[name] = issues.take(name, value);
  }
  issues.throwIfAny();
  if (!row || Object.keys(differing(values, row)).length > 0) return values;
  // By one of these, the Model sees that a row has been sent back, and writes nothing.
  if (definition.hasTimestamps)
    return 'updatedAt' in body ? { ...values, updatedAt: body.updatedAt } : values;
  return 'id' in body ? { ...values, id: row.id } : values;
}
