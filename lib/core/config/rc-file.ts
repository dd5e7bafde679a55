import fs from 'node:fs';
import type { ParseError } from 'jsonc-parser';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../errors';
import { nearest, type Roots } from './roots';
import { jsonEncoding } from './text';

const NAMES = ['.ravelrc.json', '.ravelrc.js', '.ravelrc.cjs', '.ravelrc'];
const MAX_BYTES = 1024 * 1024;

export interface RcFile {
  readonly file: string;
  readonly values: ReadonlyMap<string, unknown>;
}

function unreadable(where: string, problem: string, cause?: unknown): UsageError {
  return new UsageError('RAVEL_RC_SYNTAX', `${where}: ${problem}`, cause ? { cause } : undefined);
}

function placeIn(file: string, text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
  return `${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}

function readText(file: string): string {
  if (fs.statSync(file).size > MAX_BYTES) throw unreadable(file, 'an rc file may hold 1 MiB at most.');
  const bytes = fs.readFileSync(file);
  const encoding = jsonEncoding(bytes) ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lossy = new TextDecoder(encoding).decode(bytes);
    const where = placeIn(file, lossy, lossy.indexOf('\ufffd'));
    throw unreadable(where, `this is not ${encoding.toUpperCase()} text. Save the file as UTF-8.`);
  }
}

function readJson(file: string): unknown {
  const text = readText(file);
  const jsonc = require('jsonc-parser') as typeof import('jsonc-parser');
  const errors: ParseError[] = [];
  let tree;
  try {
    tree = jsonc.parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  } catch (overflow) {
    throw unreadable(file, 'it nests too deep to be read.', overflow);
  }
  const [error] = errors;
  if (error) {
    // The text around the fault isn't quoted: it may be a secret.
    const words = jsonc.printParseErrorCode(error.error).replace(/(?<=.)[A-Z]/g, ' $&');
    throw unreadable(placeIn(file, text, error.offset), `this is not valid JSON (${words.toLowerCase()}).`);
  }
  const seen = new Set<unknown>();
  for (const { children, offset } of tree?.type === 'object' ? (tree.children ?? []) : []) {
    const key = children?.[0]?.value as string;
    if (seen.has(key)) throw unreadable(placeIn(file, text, offset), `'${key}' is set twice. Keep one.`);
    seen.add(key);
  }
  return tree ? jsonc.getNodeValue(tree) : {};
}

function readScript(file: string): unknown {
  try {
    const exported = require(file) as { default?: unknown } | null;
    return exported?.default ?? exported;
  } catch (error) {
    throw unreadable(file, `it failed to load: ${messageOf(error)}`, error);
  }
}

/** The nearest rc file from the app's roots upward, with its variables still unexpanded. */
export function readRcFile(roots: Roots): RcFile | undefined {
  const file = nearest(NAMES, roots.folders);
  if (!file) return undefined;
  const values = /\.c?js$/.test(file) ? readScript(file) : readJson(file);
  if (typeof values !== 'object' || values === null || Array.isArray(values)) {
    throw unreadable(file, 'an rc file must hold one object, with parameters as its keys.');
  }
  return { file, values: new Map(Object.entries(values)) };
}
