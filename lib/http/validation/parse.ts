import { gatherBrackets } from './brackets';
import { andThen, checkOf, isObject, type Check, type Schema } from '../schemas';
import { coercing, isFromForm, type Encoding } from './coerce';
import { acceptingLoneItems } from './lists';
import { shapesOf, type Shape } from './shape';

/** The check of a schema, for values as a client writes them in the given encoding. */
export function parserOf(schema: Schema, encoding: Encoding): Check {
  const check = checkOf(schema);
  // The shapes are read by the first request that needs them, which for many routes is none.
  let cached: { shapes: readonly Shape[] | undefined } | undefined;
  const getShapes = (): readonly Shape[] | undefined => (cached ??= { shapes: shapesOf(schema) }).shapes;
  const retry = coercing(check, encoding, getShapes);
  if (!isFromForm(encoding)) return (value) => andThen(check(value), (result) => retry(value, result));

  const checkLists = acceptingLoneItems(schema, check);
  return (given) => {
    const gathered = isObject(given) ? gatherBrackets(given, getShapes) : given;
    return andThen(checkLists(gathered), ({ values, result }) => retry(values, result));
  };
}
