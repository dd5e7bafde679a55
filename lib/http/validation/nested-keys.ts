import { shapesAt, type Shape } from './shape';

/** A name, then up to eight keys in brackets or after dots: `ids[]`, `price[range][min]`, `lines[0].qty`. */
const NESTED_NAME = /^([^[\].]+)((?:\[[^[\]]*\]|\.[^[\].]+){1,8})$/;
const NESTED_KEY = /\[([^[\]]*)\]|\.([^[\].]+)/g;

/** What was sent for one place: the keys that remain below that place, and the value. */
type Sent = readonly [keys: readonly string[], value: unknown];

function groupByFirstKey(sent: readonly Sent[]): Map<string, Sent[]> {
  const groups = new Map<string, Sent[]>();
  for (const [[key = '', ...rest], value] of sent) {
    if (key === '__proto__') continue;
    const group = groups.get(key) ?? [];
    group.push([rest, value]);
    groups.set(key, group);
  }
  return groups;
}

/** A key's first name, and the rest. A name that the schema declares may hold dots, as in `page.ids[]`. */
function splitName(key: string, shapes: readonly Shape[]): (string | undefined)[] {
  const [, name, rest] = NESTED_NAME.exec(key) ?? [];
  const [dotted = ''] = key.split('[', 1);
  const isDeclared = name !== undefined && shapes.some((shape) => shape.declares(dotted));
  return isDeclared ? [dotted, key.slice(dotted.length)] : [name, rest];
}

function assemble(sent: readonly Sent[], shapes: readonly Shape[]): unknown {
  if (sent.length === 1 && sent[0]?.[0].length === 0) return sent[0][1];
  const groups = groupByFirstKey(sent);
  const keys = [...groups.keys()];
  // Digits are a record's keys if the schema wants an object here, and otherwise positions in a list.
  const takes = (type: string): boolean => shapes.some((shape) => shape.type === type);
  const isList = keys.every((key) => /^\d*$/.test(key)) && (takes('array') || !takes('object'));
  if (!isList) {
    return Object.fromEntries(
      [...groups].map(([key, group]) => [key, assemble(group, shapesAt(shapes, key))]),
    );
  }
  // Positions only give the order, so `ids[999999]` allocates nothing.
  return [...groups]
    .sort(([one], [other]) => Number(one) - Number(other))
    .flatMap(([key, group], index) => {
      const item = (each: readonly Sent[]): unknown => assemble(each, shapesAt(shapes, index));
      if (key !== '') return [item(group)];
      return group.flatMap(([rest, values]) => [values].flat().map((value) => item([[rest, value]])));
    });
}

/**
 * Gathers `ids[]=1`, `price[min]=1` and `price.min=1` under `ids` and `price`, where the schema declares a list
 * or an object by that name. Any other key stays flat, as does one that the schema names in full.
 */
export function gatherNestedKeys(
  values: Record<string, unknown>,
  getShapes: () => readonly Shape[] | undefined,
): Record<string, unknown> {
  if (!Object.keys(values).some((key) => /[\].]/.test(key))) return values;
  const shapes = getShapes() ?? [];
  const sent = Object.entries(values).map(([key, value]): Sent => {
    const [name, rest] = splitName(key, shapes);
    if (!name || !rest || shapes.some((shape) => shape.declares(key))) return [[key], value];
    const declaring = shapes.filter((shape) => shape.declares(name));
    const isNested = shapesAt(declaring, name).some(({ type }) => type === 'array' || type === 'object');
    const keys = Array.from(
      rest.matchAll(NESTED_KEY),
      ([, inBrackets, afterDot = '']) => inBrackets ?? afterDot,
    );
    return [isNested ? [name, ...keys] : [key], value];
  });
  return Object.fromEntries(
    [...groupByFirstKey(sent)].map(([name, group]) => [name, assemble(group, shapesAt(shapes, name))]),
  );
}
