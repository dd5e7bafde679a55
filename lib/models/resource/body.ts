import type { Context } from '../../../decorators/context';
import { defaultOf, isPlainObject, isRequired, own, type FieldSpec, type Values } from '../field-spec';
import { isDerived, NO_SUCH_FIELD } from '../input';
import { Issues, refusalOf } from '../issues';
import { fromText, parseValue } from '../values';
import type { Settings } from './options';

/** The fields that a client may write. `fixed` names those that the path decides. */
export function writableFields(
  { definition, ownerKey }: Settings,
  fixed: readonly string[],
): Map<string, FieldSpec> {
  return new Map(
    [...definition.fields].filter(
      ([name, spec]) => !spec.hidden && !spec.readOnly && name !== ownerKey && !fixed.includes(name),
    ),
  );
}

function bodyOf(ctx: Context): Values {
  const body = (ctx.input as { body?: unknown } | undefined)?.body ?? ctx.request.body;
  const isEmpty = body === undefined || (isPlainObject(body) && Object.keys(body).length === 0);
  // A body that nothing parsed must not pass for an empty one: PUT would reset the row.
  const isUnread = isEmpty && ctx.request.length !== 0 && ctx.is('json', '+json', 'urlencoded') === false;
  if (!isUnread && (body === undefined || isPlainObject(body))) return body ?? {};
  throw refusalOf([{ in: 'body', path: '', message: 'must be a JSON object, sent as application/json' }]);
}

function fromForm(spec: FieldSpec, given: unknown): unknown {
  const { item } = spec;
  if (item) return [given].flat().map((each) => fromText(item, each));
  // A form has no other way to say that a number or a date is absent.
  return given === '' && spec.kind !== 'string' && spec.kind !== 'text' ? null : fromText(spec, given);
}

/** The values that a request writes, checked. What a fetched row has and a client can't write is ignored. */
export function readBody(
  ctx: Context,
  handler: 'post' | 'put' | 'patch',
  settings: Settings,
  fixed: readonly string[],
): Values {
  const { definition, include } = settings;
  const body = bodyOf(ctx);
  const issues = new Issues('body');
  for (const name of Object.keys(body)) {
    const spec = definition.fields.get(name);
    if (spec ? spec.hidden : !isDerived(definition, name) && !include.includes(name))
      issues.add(name, NO_SUCH_FIELD);
  }

  const isForm = Boolean(ctx.is('urlencoded'));
  const values: Values = {};
  for (const [name, spec] of writableFields(settings, fixed)) {
    const given = own(body, name);
    if (given !== undefined)
      values[name] = issues.take(name, parseValue(spec, isForm ? fromForm(spec, given) : given));
    else if (handler !== 'patch' && isRequired(spec)) issues.add(name, 'is required');
    else if (handler === 'put') values[name] = defaultOf(spec);
  }
  issues.throwIfAny();
  return values;
}
