import type { Shape } from './shape';

/** A name, then up to eight pairs of brackets: `ids[]`, `ids[0]`, `price[range][min]`. */
const BRACKETED = /^([^[\]]+)((?:\[[^[\]]*\]){1,8})$/;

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

function shapesAt(shapes: readonly Shape[], key: string | number): Shape[] {
  const holders = shapes.filter(({ type }) => type === (typeof key === 'number' ? 'array' : 'object'));
  // The members of a recursive union share shapes, which would otherwise multiply at each level.
  return [...new Set(holders.flatMap((shape) => shape.at(key)))];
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
 * Gathers `ids[]=1`, `ids[0]=1` and `price[min]=1` under `ids` and `price`, where the schema declares a list
 * or an object by that name. Any other key stays flat, as does one that the schema names with its brackets.
 */
export function gatherBrackets(
  values: Record<string, unknown>,
  getShapes: () => readonly Shape[] | undefined,
): Record<string, unknown> {
  if (!Object.keys(values).some((key) => key.endsWith(']'))) return values;
  const shapes = getShapes() ?? [];
  const sent = Object.entries(values).map(([key, value]): Sent => {
    const [, name, brackets] = BRACKETED.exec(key) ?? [];
    if (!name || !brackets || shapes.some((shape) => shape.declares(key))) return [[key], value];
    const declaring = shapes.filter((shape) => shape.declares(name));
    const isNested = shapesAt(declaring, name).some(({ type }) => type === 'array' || type === 'object');
    return [isNested ? [name, ...brackets.slice(1, -1).split('][')] : [key], value];
  });
  return Object.fromEntries(
    [...groupByFirstKey(sent)].map(([name, group]) => [name, assemble(group, shapesAt(shapes, name))]),
  );
}
