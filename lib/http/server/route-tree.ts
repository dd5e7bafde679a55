import { parsePath, type Piece, type Variant } from './path-syntax';

/** What is served at one shape of a path, for one verb. */
export interface Target<Value> {
  readonly value: Value;
  /** The names of the values that a lookup captures, in order. */
  readonly names: readonly string[];
}

type Verbs<Value> = Map<string, Target<Value>>;

/** The rest of a path, from its first segment that is more than a literal or a lone parameter. */
interface Tail<Value> {
  readonly pattern: RegExp;
  /** A digit for each segment, lower for the more specific. */
  readonly rank: string;
  readonly verbs: Verbs<Value>;
}

class Node<Value> {
  readonly verbs: Verbs<Value> = new Map();
  readonly literals = new Map<string, Node<Value>>();
  readonly tails: Tail<Value>[] = [];
  param: Node<Value> | undefined = undefined;
}

// The ranks of a segment, from the most specific. MIXED is text and parameters together, as in `:name.:ext`.
const LITERAL = '0';
const MIXED = '1';
const PATTERN = '2';
const PARAM = '3';
const MIXED_WILDCARD = '4';
const END = '5';
const WILDCARD = '6';

/** Undoes the escapes that a client has to use (a space, non-ASCII text), and no others. */
export const readable = (path: string): string =>
  path.replace(/(?:%[89a-f][\da-f])+|%(?:20|22|3c|3e|5e|60|7b|7c|7d)/gi, decodeURIComponent);

function rankOf(segment: readonly Piece[]): string {
  const [first] = segment;
  const isWild = segment.some(({ kind }) => kind === 'wildcard');
  if (!first || segment.length > 1) return isWild ? MIXED_WILDCARD : MIXED;
  if (first.kind === 'text') return LITERAL;
  return isWild ? WILDCARD : first.pattern ? PATTERN : PARAM;
}

const literalOf = (text: string): string => readable(text).toLowerCase();
const escaped = (text: string): string => literalOf(text).replace(/[.*+?^${}()|[\]\\]/g, '\\$&');

function sourceOf(segment: readonly Piece[]): string {
  const [only] = segment;
  // The trailing slash is gone by the time of matching, so `files/*` has to match `files` too.
  if (segment.length === 1 && only?.kind === 'wildcard' && only.pattern === '.*') return '(?:/(.*))?';
  const sources = segment.map((piece, index) => {
    if (piece.kind === 'text') return escaped(piece.text);
    if (piece.pattern) return `(${piece.pattern})`;
    // A later parameter can't hold the text before it, which keeps matching linear.
    const previous = segment[index - 1];
    return index > 1 && previous?.kind === 'text' ? `((?:(?!${escaped(previous.text)})[^/])+)` : '([^/]+)';
  });
  return `/${sources.join('')}`;
}

function targetFor<Value>(verbs: Verbs<Value>, verb: string): Target<Value> | undefined {
  return verbs.get(verb) ?? (verb === 'HEAD' ? verbs.get('GET') : undefined) ?? verbs.get('ALL');
}

/**
 * Finds a route in time that depends on the path alone, not on the number of routes or their order.
 * At each segment a literal is tried first, then patterns, a plain parameter, and wildcards.
 */
export class RouteTree<Value> {
  readonly #root = new Node<Value>();
  readonly #exact = new Map<string, Verbs<Value>>();

  /** Adds a route. If another already has the verb at any shape of the path, returns that one. */
  add(verb: string, path: string, value: Value): Value | undefined {
    for (const variant of parsePath(path)) {
      const verbs = this.#verbsAt(variant);
      const taken = verbs.get(verb);
      if (taken && taken.value !== value) return taken.value;
      const names = variant.flat().flatMap((piece) => (piece.kind === 'text' ? [] : piece.name));
      if (!taken) verbs.set(verb, { value, names });
    }
    return undefined;
  }

  /** The route for a `readable` path with no trailing slash. Its raw values are pushed on `captures`. */
  find(verb: string, path: string, captures: string[]): Target<Value> | undefined {
    const verbs = this.#exact.get(path);
    return (verbs && targetFor(verbs, verb)) ?? descend(this.#root, verb, path, 0, captures);
  }

  #verbsAt(variant: Variant): Verbs<Value> {
    let node = this.#root;
    let exact: string | undefined = '';
    for (const [index, segment] of variant.entries()) {
      const [piece] = segment;
      const rank = rankOf(segment);
      if (rank === LITERAL && piece?.kind === 'text') {
        const key = literalOf(piece.text);
        const child = node.literals.get(key) ?? new Node();
        node.literals.set(key, child);
        node = child;
        if (exact !== undefined) exact += `/${readable(piece.text)}`;
      } else if (rank === PARAM) {
        node.param ??= new Node();
        node = node.param;
        exact = undefined;
      } else {
        return tailAt(node, variant.slice(index)).verbs;
      }
    }
    if (exact !== undefined) this.#exact.set(exact, node.verbs);
    return node.verbs;
  }
}

function tailAt<Value>({ tails }: Node<Value>, segments: Variant): Tail<Value> {
  const pattern = new RegExp(`^${segments.map(sourceOf).join('')}$`, 'is');
  let tail = tails.find((each) => each.pattern.source === pattern.source);
  if (!tail) {
    tail = { pattern, rank: segments.map(rankOf).join('') + END, verbs: new Map() };
    tails.push(tail);
    // Between equal ranks the longer pattern goes first, and then the alphabet decides.
    tails.sort(({ rank, pattern: { source } }, other) => {
      if (rank !== other.rank) return rank < other.rank ? -1 : 1;
      return other.pattern.source.length - source.length || (source < other.pattern.source ? -1 : 1);
    });
  }
  return tail;
}

function descend<Value>(
  node: Node<Value>,
  verb: string,
  path: string,
  at: number,
  captures: string[],
): Target<Value> | undefined {
  if (at === path.length) return targetFor(node.verbs, verb) ?? findInTails(node, verb, '', true, captures);
  const slash = path.indexOf('/', at + 1);
  const end = slash < 0 ? path.length : slash;
  const segment = path.slice(at + 1, end);
  const hasTails = node.tails.length > 0;

  const literal =
    node.literals.size > 0
      ? (node.literals.get(segment) ?? node.literals.get(segment.toLowerCase()))
      : undefined;
  let found = literal && descend(literal, verb, path, end, captures);
  if (!found && hasTails) found = findInTails(node, verb, path.slice(at), false, captures);
  if (!found && node.param && segment) {
    captures.push(segment);
    found = descend(node.param, verb, path, end, captures);
    if (!found) captures.pop();
  }
  if (!found && hasTails) found = findInTails(node, verb, path.slice(at), true, captures);
  return found;
}

/** Tries the tails that start with a wildcard, or the others. A plain parameter ranks between the two. */
function findInTails<Value>(
  { tails }: Node<Value>,
  verb: string,
  rest: string,
  wantsWildcards: boolean,
  captures: string[],
): Target<Value> | undefined {
  for (const { pattern, rank, verbs } of tails) {
    const startsWithWildcard = rank > PARAM;
    const target = startsWithWildcard === wantsWildcards && targetFor(verbs, verb);
    const match = target && pattern.exec(rest);
    if (!match) continue;
    // Only an empty `*` leaves its group out.
    captures.push(...match.slice(1).map((value: string | undefined) => value ?? ''));
    return target;
  }
  return undefined;
}
