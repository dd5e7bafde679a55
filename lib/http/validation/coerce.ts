// Converts the values that a schema has refused into the types that it takes. A value that the schema
// accepts is never touched, so a schema that does its own converting keeps the last word.
import { andThen, CHECKBOX, keysOf, type Check, type Eventual, type Issue, type Result } from '../schemas';
import { ofType, shapesExpectedBy, type Shape } from './shape';
import { isBlank, readBigInt, readBoolean, readCheckbox, readDate, readNull, readNumber } from './text';

/**
 * How a part of a request writes its values. `json` lacks only dates and bigints. In a `form` or a `query`
 * everything is text. `simple` is OpenAPI's name for the text of paths and headers, where a list is `a,b`.
 */
export type Encoding = 'json' | 'form' | 'query' | 'simple';

/** Whether the encoding is one that an HTML form sends, with its blanks and repeated names. */
export const isFromForm = (encoding: Encoding): boolean => encoding === 'form' || encoding === 'query';

/** Converting a union's tag can reveal issues in its other fields, so one round is not always enough. */
const MAX_COERCION_ROUNDS = 4;

/** Stands for a blank input that counts as not sent. */
const ABSENT = Symbol('absent');

/** In order of preference, so that `1` is a number where the schema would also take a boolean. */
const READERS = { number: readNumber, bigint: readBigInt, boolean: readBoolean, date: readDate };

/** A schema's issues, as a tree that mirrors the value. */
interface IssueTree {
  issue?: Issue;
  readonly below: Map<string, IssueTree>;
}

function treeOf(issues: readonly Issue[]): IssueTree {
  const root: IssueTree = { below: new Map() };
  for (const issue of issues) {
    let node = root;
    for (const key of keysOf(issue).map(String)) {
      const next = node.below.get(key) ?? { below: new Map() };
      node.below.set(key, next);
      node = next;
    }
    node.issue ??= issue;
  }
  return root;
}

/** Whether a parser made this object, as opposed to a File or another instance. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** A lone blank for a list has been wrapped in one by the time that it is refused. */
const isLeftEmpty = (value: unknown): boolean =>
  isBlank(Array.isArray(value) && value.length === 1 ? value[0] : value);

/** Whether the shape has the value's type, and lists the value if it is a literal or an enum. */
function takes(shape: Shape, value: unknown): boolean {
  const type = value === null ? 'null' : value instanceof Date ? 'date' : typeof value;
  if (shape.type !== type || (value === '' && (shape.has('format') || shape.has('minLength')))) return false;
  return shape.values?.includes(typeof value === 'bigint' ? String(value) : value) ?? true;
}

/** One pass over one part of a request. It copies what it changes. */
class Coercion {
  isChanged = false;

  constructor(
    readonly encoding: Encoding,
    readonly hasShapes: boolean,
  ) {}

  /** `isInRefused` says that an enclosing value was refused as a whole, as a union is. */
  visit(value: unknown, known: readonly Shape[], issues?: IssueTree, isInRefused = false): unknown {
    if (!issues && !isInRefused) return value;
    const issue = issues?.issue;
    const shapes = this.hasShapes || !issue ? known : shapesExpectedBy(issue);
    const isSuspect = !!issue || (isInRefused && !shapes.some((shape) => takes(shape, value)));
    const reading = isSuspect ? this.#convert(value, shapes) : undefined;
    const converted = reading === undefined ? value : reading;
    this.isChanged ||= converted !== value;
    // A new list's items haven't been checked yet. The next round converts those that the schema refuses.
    if (converted !== value && !isInRefused) return converted;
    if (!Array.isArray(converted) && !isPlainObject(converted)) return converted;
    return this.#visitMembers(converted, shapes, issues, isInRefused || !!issue);
  }

  #visitMembers(
    value: object,
    shapes: readonly Shape[],
    issues: IssueTree | undefined,
    isInRefused: boolean,
  ): unknown {
    const isList = Array.isArray(value);
    const members: [string | number, unknown][] = isList ? [...value.entries()] : Object.entries(value);
    const shape = this.#chooseUnionMember(ofType(shapes, isList ? 'array' : 'object'), members);
    const visited = members.flatMap(([key, member]) => {
      const below = shape?.at(key) ?? [];
      const inner = issues?.below.get(String(key));
      const isRefused =
        !!inner || (isInRefused && below.length > 0 && !below.some((each) => takes(each, member)));
      if (shape && isRefused && isLeftEmpty(member) && this.#readsBlanks(below)) {
        const meaning = meaningOfBlank(member, below, shape.required.includes(key as string));
        this.isChanged ||= meaning !== member;
        return meaning === ABSENT ? [] : [[key, meaning] as const];
      }
      return [[key, this.visit(member, below, inner, isInRefused)] as const];
    });
    return isList ? visited.map(([, member]) => member) : Object.fromEntries(visited);
  }

  /** In a query, a minimum length is how an API refuses `?name=`, so such a blank is left for the schema to refuse. */
  #readsBlanks(shapes: readonly Shape[]): boolean {
    if (this.encoding !== 'query') return this.encoding === 'form';
    return !ofType(shapes, 'string').some((shape) => shape.has('minLength'));
  }

  /** The first member of a union that the fields fit, or else the one with the fewest mismatches. */
  #chooseUnionMember(
    shapes: readonly Shape[],
    members: readonly [string | number, unknown][],
  ): Shape | undefined {
    if (shapes.length < 2) return shapes[0];
    const keys = new Set(members.map(([key]) => key));
    const mismatches = shapes.map((shape) => {
      let count = shape.required.filter((key) => !keys.has(key)).length;
      for (const [key, member] of members) {
        const below = shape.at(key);
        if (below.length === 0 || (typeof member === 'object' && member) || isBlank(member)) continue;
        if (below.some((each) => takes(each, member)) || this.#convert(member, below) !== undefined) continue;
        // A wrong tag rules a member out, however well the other fields fit.
        count += below.every((each) => each.values) ? members.length : 1;
      }
      return count;
    });
    return shapes[mismatches.indexOf(Math.min(...mismatches))];
  }

  /** The value in a type that one of the shapes takes, or `undefined` if it has no such reading. */
  #convert(value: unknown, shapes: readonly Shape[]): unknown {
    if (Number.isSafeInteger(value)) return readAs(['bigint'], String(value), shapes);
    if (this.encoding === 'json')
      return typeof value === 'string' ? readAs(['bigint', 'date'], value, shapes) : undefined;
    const takesList = ofType(shapes, 'array').length > 0;
    if (Array.isArray(value)) {
      const isChecked = takesList ? undefined : readCheckbox(value);
      if (isChecked === undefined) return undefined;
      const word = (value as string[]).find((each) => readBoolean(each) === isChecked) ?? 'false';
      return shapes.some((shape) => shape.has(CHECKBOX)) ? word : readAs(['boolean'], word, shapes);
    }
    if (value instanceof Blob) return takesList ? [value] : withoutCharset(value);
    if (typeof value !== 'string') return undefined;
    // Where a list is written with commas, `1,000,000` is three items.
    const isList =
      takesList && this.encoding === 'simple' && value.includes(',') && readNumber(value) !== undefined;
    const scalar = isList ? undefined : readScalar(value, shapes);
    if (scalar !== undefined) return scalar;
    if (isFromForm(this.encoding)) return takesList ? [value] : undefined;
    const items = isBlank(value) ? [] : value.split(',').map((item) => item.trim());
    if (takesList) return items;
    if (ofType(shapes, 'object').length === 0 || items.length % 2 === 1) return undefined;
    // An object is written as its keys and values in turn: `min,1,max,5`.
    const pairs = items.flatMap((key, at) => (at % 2 === 0 ? [[key, items[at + 1]]] : []));
    return Object.fromEntries(pairs.filter(([key]) => key !== '__proto__'));
  }
}

/** Schemas compare a file's whole type, so `text/csv` would refuse `text/csv; charset=utf-8`. */
function withoutCharset(file: Blob): File | undefined {
  const [type = '', charset] = file.type.split(';');
  return charset && file instanceof File ? new File([file], file.name, { type }) : undefined;
}

function readAs(types: readonly (keyof typeof READERS)[], text: string, shapes: readonly Shape[]): unknown {
  for (const type of types) {
    const candidates = ofType(shapes, type);
    const value = candidates.length > 0 ? READERS[type](text) : undefined;
    if (value !== undefined && candidates.some((shape) => takes(shape, value))) return value;
  }
  return undefined;
}

function readScalar(text: string, shapes: readonly Shape[]): unknown {
  const takesAnyText = ofType(shapes, 'string').some((shape) => !shape.values && !shape.has('format'));
  if (readNull(text) === null && ofType(shapes, 'null').length > 0 && !takesAnyText) return null;
  return readAs(Object.keys(READERS) as (keyof typeof READERS)[], text, shapes);
}

/** What an input that was left empty stands for. A required one stays as it is, for the schema to refuse. */
function meaningOfBlank(blank: unknown, shapes: readonly Shape[], isRequired: boolean): unknown {
  if (ofType(shapes, 'array').length > 0) return [];
  if (!isRequired && shapes.some((shape) => shape.has('default'))) return ABSENT;
  if (ofType(shapes, 'null').length > 0) return null;
  return isRequired ? blank : ABSENT;
}

/** Given a check's result for a value, converts what was refused and checks again, while that changes anything. */
export function coercing(
  check: Check,
  encoding: Encoding,
  getShapes: () => readonly Shape[] | undefined,
): (value: unknown, result: Result) => Eventual<Result> {
  return function retry(value, result, round = 0): Eventual<Result> {
    if (!result.issues || round === MAX_COERCION_ROUNDS) return result;
    const shapes = getShapes();
    const coercion = new Coercion(encoding, shapes !== undefined);
    const converted = coercion.visit(value, shapes ?? [], treeOf(result.issues));
    if (!coercion.isChanged) return result;
    return andThen(check(converted), (next) => retry(converted, next, round + 1));
  };
}
