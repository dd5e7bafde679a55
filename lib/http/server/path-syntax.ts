/** One piece of a path. A parameter's `pattern` is a regular expression's source, when it has one. */
export type Piece =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'param' | 'wildcard'; readonly name: string; readonly pattern?: string };

type Token = Piece | { readonly kind: 'optional'; readonly tokens: readonly Token[] };

/** One shape that a path can take, with its optional parts decided: its segments, each as its pieces. */
export type Variant = Piece[][];

const MAX_VARIANTS = 256;
const NAME = /^(?:[\p{ID_Continue}$]+|"[^"]+")/u;

/** Joins paths with one slash between them, however they are written. */
export function joinPaths(...paths: string[]): string {
  const trimmed = paths.map((path) => path.replace(/^\/+|\/+$/g, '')).filter(Boolean);
  return trimmed.map((path) => (path.startsWith('{/') ? path : `/${path}`)).join('') || '/';
}

/** Reads the syntax of path-to-regexp 8 (`{/:id}`, `*rest`) and that of its older versions (`:id?`, `:id(\d+)`, `*`, `(.*)`, `:rest*`). */
class PathParser {
  #rest: string;
  #unnamed = 0;

  constructor(path: string) {
    this.#rest = path;
  }

  tokens(isGroup = false): Token[] {
    const tokens: Token[] = [];
    while (this.#rest) {
      if (this.#take(/^\}/)) {
        if (isGroup) return tokens;
        throw new SyntaxError("a '}' has no '{'");
      }
      if (this.#take(/^\{/)) tokens.push({ kind: 'optional', tokens: this.tokens(true) });
      else if (this.#isLiteralColon(tokens)) tokens.push({ kind: 'text', text: this.#take(/^:/) });
      else if (/^[:*(]/.test(this.#rest)) this.#parameter(tokens);
      else if (this.#rest.startsWith('?'))
        throw new SyntaxError("a '?' may only follow a parameter; a query is no part of a path");
      else tokens.push({ kind: 'text', text: this.#take(/^\\?[^]/u).replace(/^\\(?=[^])/, '') });
    }
    if (isGroup) throw new SyntaxError("a '{' has no '}'");
    return tokens;
  }

  /** A colon with no name after it is text, as in `/user::name`. Alone at a segment's start, it is a mistake. */
  #isLiteralColon(before: readonly Token[]): boolean {
    if (!this.#rest.startsWith(':') || NAME.test(this.#rest.slice(1))) return false;
    const last = before.at(-1);
    const startsSegment = !last || (last.kind === 'text' && last.text === '/');
    return !startsSegment || this.#rest.startsWith('::');
  }

  #parameter(tokens: Token[]): void {
    const sign = this.#take(/^[:*]/);
    const given = sign && this.#take(NAME).replaceAll('"', '');
    if (sign === ':' && !given)
      throw new SyntaxError("a ':' needs a name after it, or a backslash before it");
    const name = given || String(this.#unnamed++);
    const pattern = sign === '*' ? (given ? '.+' : '.*') : this.#pattern();
    const modifier = sign === '*' ? '' : this.#take(/^[?*+]/);

    let piece: Piece = pattern === undefined ? { kind: 'param', name } : { kind: 'param', name, pattern };
    if (pattern === '.*' || pattern === '.+') piece = { kind: 'wildcard', name, pattern };
    else if (modifier === '*' || modifier === '+') {
      piece = { kind: 'wildcard', name, pattern: pattern ? `(?:${pattern})(?:/(?:${pattern}))*` : '.+' };
    }
    if (modifier !== '?' && modifier !== '*') {
      tokens.push(piece);
      return;
    }

    // In `:name.:ext?` the dot is optional too. A slash needs no such care, as empty segments are dropped.
    const last = tokens.at(-1);
    const dot = last?.kind === 'text' && last.text === '.' ? tokens.splice(-1) : [];
    tokens.push({ kind: 'optional', tokens: [...dot, piece] });
  }

  #pattern(): string | undefined {
    if (!this.#take(/^\(/)) return undefined;
    let source = '';
    for (let depth = 1; ;) {
      const next = this.#take(/^(?:\\[^]|\[(?:\\[^]|[^\]\\])*\]|\(\?<\w+>|\(\??|[^])/);
      if (!next) throw new SyntaxError("a '(' has no ')'");
      if (next.startsWith('(')) depth++;
      if (next === ')') depth--;
      if (depth === 0) return new RegExp(source).source.replace(/^\^|(?<!\\)\$$/g, '');
      // Inner groups must not capture, or the parameters after them would be misnumbered.
      source += next === '(' || /^\(\?<\w/.test(next) ? '(?:' : next;
    }
  }

  #take(pattern: RegExp): string {
    const taken = pattern.exec(this.#rest)?.[0] ?? '';
    this.#rest = this.#rest.slice(taken.length);
    return taken;
  }
}

function expand(tokens: readonly Token[]): Piece[][] {
  let variants: Piece[][] = [[]];
  for (const token of tokens) {
    const endings = token.kind === 'optional' ? [...expand(token.tokens), []] : [[token]];
    variants = variants.flatMap((start) => endings.map((ending) => [...start, ...ending]));
    if (variants.length > MAX_VARIANTS)
      throw new SyntaxError(`its optional parts give over ${MAX_VARIANTS} shapes`);
  }
  return variants;
}

function segmentsOf(pieces: readonly Piece[]): Variant {
  const segments: Variant = [];
  let current: Piece[] = [];
  for (const piece of [...pieces, { kind: 'text', text: '/' } as const]) {
    const last = current.at(-1);
    if (piece.kind === 'text' && piece.text === '/') {
      if (current.length > 0) segments.push(current);
      current = [];
    } else if (piece.kind === 'text' && last?.kind === 'text') {
      current[current.length - 1] = { kind: 'text', text: last.text + piece.text };
    } else {
      current.push(piece);
    }
  }
  return segments;
}

/** Every shape of a path, the fullest first. A path that can't be read throws a SyntaxError. */
export function parsePath(path: string): Variant[] {
  return expand(new PathParser(path).tokens()).map(segmentsOf);
}
