// OpenAPI has clients send an object in a multipart form as JSON. A part is parsed only where the schema
// declares an object or a list, so that a schema which asks for the text or the file still gets it.
import { isObject } from '../schemas';
import type { JsonParts } from '../uploads';
import { ofType, shapesAt, type Shape } from './shape';

function isMeantAsJson(value: string | File, shapes: readonly Shape[], parts: JsonParts): boolean {
  const takesObject = ofType(shapes, 'object').length > 0;
  const items = shapesAt(shapes, 0);
  // JSON Schema describes a file as a string too.
  if (ofType(shapes, 'string').length > 0 || (!takesObject && items.length === 0)) return false;
  if (typeof value !== 'string')
    return parts.isJson(value) && !items.some((item) => item.has('contentEncoding'));
  if (ofType(items, 'string').length > 0) return parts.isJson(value) && /^\s*\[/.test(value);
  // A browser can't give a field a type, so text that looks like JSON counts too.
  return parts.isJson(value) || /^\s*[{[]/.test(value);
}

/** A copy of a multipart form's value, in which the parts that stand for objects and lists are parsed. */
export async function withJsonParsed(
  value: unknown,
  shapes: readonly Shape[],
  parts: JsonParts,
  path: readonly (string | number)[] = [],
): Promise<unknown> {
  if (shapes.length === 0) return value;
  if (typeof value === 'string' || value instanceof File) {
    if (!isMeantAsJson(value, shapes, parts)) return value;
    const parsed = await parts.parseJson(path.join('.'), value);
    const isLoneItem = parsed !== null && !Array.isArray(parsed) && ofType(shapes, 'object').length === 0;
    return isLoneItem ? [parsed] : parsed;
  }
  if (!Array.isArray(value) && !isObject(value)) return value;
  const members: [string | number, unknown][] = [];
  for (const [key, member] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    members.push([key, await withJsonParsed(member, shapesAt(shapes, key), parts, [...path, key])]);
  }
  return Array.isArray(value) ? members.map(([, member]) => member) : Object.fromEntries(members);
}
