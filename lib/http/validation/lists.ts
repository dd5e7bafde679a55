import {
  andThen,
  fieldsOf,
  isObject,
  keysOf,
  toJsonSchema,
  typesOf,
  type Check,
  type Eventual,
  type Issue,
  type Result,
  type Schema,
} from '../schemas';

type Values = Record<string, unknown>;

/** For each key whose type the schema tells, whether it takes a list and nothing else. */
function listKeysOf(schema: Schema): Map<string, boolean> {
  const { json } = toJsonSchema(schema, 'input');
  const known = new Map<string, boolean>();
  for (const [key, field] of fieldsOf(json)) {
    const types = typesOf(field.schema, json);
    types.delete('null');
    if (types.size > 0) known.set(key, types.size === 1 && types.has('array'));
  }
  return known;
}

/** A copy in which each list key's lone value is in a list. It omits `__proto__`, which a schema might copy. */
function wrapped(values: Values, isList: (key: string) => boolean | undefined): Values {
  const copy: Values = {};
  for (const key of Object.keys(values)) {
    const value = values[key];
    if (key !== '__proto__') copy[key] = typeof value === 'string' && isList(key) ? [value] : value;
  }
  return copy;
}

/** The issues that are about a whole value, by its key. */
function byKey(issues: readonly Issue[] = []): Map<string, Issue> {
  const found = new Map<string, Issue>();
  for (const issue of issues) {
    const keys = keysOf(issue);
    if (keys.length === 1 && !found.has(String(keys[0]))) found.set(String(keys[0]), issue);
  }
  return found;
}

// Zod, Valibot and ArkType all name the type that they wanted in an issue's `expected`.
const expectsList = (issue: Issue): boolean =>
  /\barray\b/i.test(String((issue as { expected?: string }).expected));

/** The values as they were last offered to the schema, and its verdict on them. */
interface Attempt {
  values: unknown;
  result: Result;
}

/**
 * Makes `tag=a` satisfy an array schema, as `tag=a&tag=b` does. Where the schema doesn't say which keys
 * are lists, a refused value is offered again inside a list. The check runs at most three times.
 */
export function acceptingLoneItems(schema: Schema, check: Check): (given: unknown) => Eventual<Attempt> {
  let known: Map<string, boolean> | undefined;
  const attempt = (values: unknown): Eventual<Attempt> =>
    andThen(check(values), (result) => ({ values, result }));

  function retry(values: Values, first: Attempt): Eventual<Attempt> {
    const refused = [...byKey(first.result.issues)].filter(
      ([key]) => typeof values[key] === 'string' && !known?.has(key),
    );
    if (refused.length === 0) return first;
    const attemptWith = (lists: typeof refused): Eventual<Attempt> => {
      const keys = new Set(lists.map(([key]) => key));
      return attempt(wrapped(values, (key) => keys.has(key)));
    };
    return andThen(attemptWith(refused), (second) => {
      const still = byKey(second.result.issues);
      const lists = refused.filter(([key, issue]) => !still.has(key) || expectsList(issue));
      if (lists.length === refused.length) return second;
      return lists.length === 0 ? first : attemptWith(lists);
    });
  }

  return (given) => {
    if (!isObject(given)) return attempt(given);
    // The list keys are found on first use, so that start-up doesn't pay for it.
    known ??= listKeysOf(schema);
    const values = wrapped(given, (key) => known?.get(key));
    return andThen(attempt(values), (first) => (first.result.issues ? retry(values, first) : first));
  };
}
