// Sums a V8 CPU profile by area and by function.
import fs from 'node:fs';
import { SourceMap } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = path.join(import.meta.dirname, '../..');

/** A sample belongs to the first area whose pattern matches its function's name and file. */
export const AREAS = {
  'Writing to sockets and the log': /^write(v|Buffer|Latin1String|Utf8String|String|Sync)? $/,
  'Garbage collection': /^\(garbage collector\)/,
  AsyncLocalStorage: /async_hooks|async_local_storage|async_context_frame|^executionAsyncResource/,
  Promises: /^runMicrotasks/,
  Timers: / node:(internal\/)?timers/,
  'Hashing and random ids': /crypto|^(init|oneShotDigest|digest|update|Hash|Hmac) $/,
  'Database and Redis drivers': / node_modules\/(pg|mysql2|ioredis|@ioredis)/,
  Kysely: / node_modules\/kysely/,
  'Ravel: Models': / (dist\/)?lib\/(models|data\/sql)/,
  'Ravel: transactions, pool and deadlines':
    / (dist\/)?(providers|lib\/(data\/transactions|operations\/deadlines))/,
  'Framework and app: the rest': / (dist|lib|decorators|bench|node_modules)\//,
  "The rest of Node's own code": /./,
};

const sourceMaps = new Map();

function sourceMapOf(file) {
  if (!sourceMaps.has(file)) {
    const mapFile = `${file}.map`;
    sourceMaps.set(
      file,
      fs.existsSync(mapFile) && new SourceMap(JSON.parse(fs.readFileSync(mapFile, 'utf8'))),
    );
  }
  return sourceMaps.get(file);
}

/** A function's file and line, in the source where there is a source map. */
function placeOf({ url, lineNumber, columnNumber }) {
  if (!url) return '';
  let file = url.startsWith('file:') ? fileURLToPath(url) : url;
  let line = lineNumber;
  if (!path.isAbsolute(file)) return `${file}:${line + 1}`;
  const sourceMap = sourceMapOf(file);
  const entry = sourceMap && sourceMap.findEntry(lineNumber, columnNumber);
  if (entry?.originalSource) {
    file = path.resolve(path.dirname(file), entry.originalSource);
    line = entry.originalLine;
  }
  return `${path.relative(ROOT, file).replace(/^.*node_modules/, 'node_modules')}:${line + 1}`;
}

/** The share of the busy samples, from 0 to 1, that each area has, and that each function has by itself and with its callees. */
export function sharesOf({ nodes }) {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const hitsOf = (node) => (node.callFrame.functionName === '(idle)' ? 0 : node.hitCount);
  const total = nodes.reduce((sum, node) => sum + hitsOf(node), 0);
  const areas = Object.fromEntries(Object.keys(AREAS).map((area) => [area, 0]));
  const functions = new Map();

  function visit(node, callers) {
    const name = `${node.callFrame.functionName || '(anonymous)'} ${placeOf(node.callFrame)}`;
    const self = hitsOf(node) / total;
    areas[Object.keys(AREAS).find((area) => AREAS[area].test(name))] += self;
    let withCallees = self;
    for (const id of node.children ?? []) withCallees += visit(byId.get(id), [...callers, name]);
    if (!functions.has(name)) functions.set(name, { name, self: 0, withCallees: 0 });
    functions.get(name).self += self;
    // A recursive call's time is already in its caller's.
    if (!callers.includes(name)) functions.get(name).withCallees += withCallees;
    return withCallees;
  }

  visit(nodes[0], []);
  return { areas, functions: [...functions.values()].sort((a, b) => b.self - a.self) };
}
