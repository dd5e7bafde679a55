import { andThen, checkOf, isObject, type Eventual, type Result, type Schema } from '../schemas';
import type { JsonParts } from '../uploads';
import { coercing, isFromForm, type Encoding } from './coerce';
import { withJsonParsed } from './json-parts';
import { acceptingLoneItems } from './lists';
import { gatherNestedKeys } from './nested-keys';
import { shapesOf, type Shape } from './shape';

/** Checks one part of a request. `parts` is given for a multipart form. */
type Parser = (value: unknown, parts?: JsonParts) => Eventual<Result>;

/** The check of a schema, for values as a client writes them in the given encoding. */
export function parserOf(schema: Schema, encoding: Encoding): Parser {
  const check = checkOf(schema);
  // The shapes are read by the first request that needs them, which for many routes is none.
  let cached: { shapes: readonly Shape[] | undefined } | undefined;
  const getShapes = (): readonly Shape[] | undefined => {
    cached ??= { shapes: shapesOf(schema) };
    return cached.shapes;
  };
  const retry = coercing(check, encoding, getShapes);
  if (!isFromForm(encoding)) return (value) => andThen(check(value), (result) => retry(value, result));

  const checkLists = acceptingLoneItems(schema, check);
  const checkForm = (form: unknown): Eventual<Result> =>
    andThen(checkLists(form), ({ values, result }) => retry(values, result));
  return (given, parts) => {
    const form = isObject(given) ? gatherNestedKeys(given, getShapes) : given;
    return parts ? withJsonParsed(form, getShapes() ?? [], parts).then(checkForm) : checkForm(form);
  };
}
