// Turns the compiler's JavaScript into that of dist/. Node spends longer on finding and opening a small file than
// on running it, so modules that always load together are joined into one file, a bundle.
//
// Each module stays as it was compiled, in a function of its own, and in exactly one file. Its own path holds a
// stub that exports the same object. esbuild isn't used, since it shares code among entries only as ES modules.
import fs from 'node:fs';
import path from 'node:path';
import { encodedMap, FlattenMap } from '@jridgewell/trace-mapping';
import { entryPoints, filesIn, read, ROOT, write } from './project.mjs';

/** Where the compiler writes. A module's id is its path from there, without the extension. */
export const COMPILED = 'dist/.build/js';

const MAIN = 'lib/index';
const RELATIVE_REQUIRE = /\brequire\(['"](\.\.?(?:\/[^'"]*)?)['"]\)/g;
const EXPORTED_NAME = /\bexports\.([\w$]+) =|^Object\.defineProperty\(exports, "([\w$]+)"/gm;
/** Code that works only at its own path, or that Node must read as it is to find the names of its exports. */
const IMMOVABLE_CODE = /\b(import|require\.resolve)\(['"]\.|__exportStar|__filename/;

/** The underscores keep these names apart from those that the modules declare. */
const BUNDLE_START = `'use strict';
const __loaded = new Map();
function __load(id) {
  if (!__loaded.has(id)) {
    const exported = {};
    __modules[id](exported);
    __loaded.set(id, exported);
  }
  return __loaded.get(id);
}
module.exports = __load;
const __modules = {`;

/** The modules by id. The tools stay where they are, because they find files from their `__dirname`. */
function readModules() {
  const modules = new Map();
  for (const file of filesIn('', '.js', path.join(ROOT, COMPILED))) {
    const id = file.slice(0, -'.js'.length);
    const code = read(`${COMPILED}/${file}`).replace(/\n\/\/# sourceMappingURL=.*\s*$/, '');
    const map = JSON.parse(read(`${COMPILED}/${file}.map`));
    const isMovable = !id.startsWith('lib/tools/') && !IMMOVABLE_CODE.test(code);
    modules.set(id, { id, code, map, isMovable });
  }
  return modules;
}

const pathFrom = (module, specifier) => path.posix.join(path.posix.dirname(module.id), specifier);

/** The module that a specifier names, or `undefined` for another kind of file. */
function resolve(modules, module, specifier) {
  const base = pathFrom(module, specifier).replace(/(\.js|\/)$/, '');
  return modules.get(base) ?? modules.get(`${base}/index`);
}

function specifierOf(fromFile, toFile) {
  const relative = path.posix.relative(path.posix.dirname(fromFile), toFile);
  return relative.startsWith('.') ? relative : `./${relative}`;
}

/** The modules that one requires. A `require` on an indented line is in a function, and so is lazy. */
function dependenciesOf(modules, module) {
  const dependencies = { eager: [], lazy: [] };
  for (const { 1: specifier, index } of module.code.matchAll(RELATIVE_REQUIRE)) {
    const isIndented = module.code[module.code.lastIndexOf('\n', index) + 1] === ' ';
    const target = resolve(modules, module, specifier);
    if (target) dependencies[isIndented ? 'lazy' : 'eager'].push(target);
  }
  return dependencies;
}

/**
 * Groups the modules by which entry points and lazy loads bring them in, so that an app parses none that it
 * doesn't run. Every app loads the main entry, so all of its modules are one group.
 */
function groupsOf(modules) {
  const dependencies = new Map([...modules.values()].map((each) => [each, dependenciesOf(modules, each)]));
  function loadedBy(root) {
    const loaded = new Set([root]);
    // A Set's iterator also visits the values added on the way.
    for (const module of loaded) for (const next of dependencies.get(module).eager) loaded.add(next);
    return loaded;
  }

  const entries = entryPoints().map(({ source }) => modules.get(source.replace(/\.ts$/, '')));
  const lazyTargets = [...dependencies.values()].flatMap(({ lazy }) => lazy);
  const keys = new Map([...loadedBy(modules.get(MAIN))].map((module) => [module, MAIN]));
  for (const root of new Set([...entries, ...lazyTargets])) {
    for (const module of loadedBy(root)) {
      if (keys.get(module) !== MAIN) keys.set(module, `${keys.get(module) ?? ''} ${root.id}`);
    }
  }

  const groups = new Map();
  for (const [module, key] of keys) {
    if (!groups.has(key)) groups.set(key, []);
    if (module.isMovable) groups.get(key).push(module);
  }
  return [...groups.values()].filter((group) => group.length > 1);
}

/** A module's code for the file that will hold it. Each `require` stays literal, for an app's own bundler. */
function relocatedCode(modules, module, file) {
  if (!module.isMovable) return module.code;
  return module.code.replace(RELATIVE_REQUIRE, (_, specifier) => {
    const target = resolve(modules, module, specifier);
    if (target?.bundle === file) return `__load("${target.id}")`;
    if (target?.bundle) return `require("${specifierOf(file, target.bundle)}")("${target.id}")`;
    return `require("${specifierOf(file, target ? `${target.id}.js` : pathFrom(module, specifier))}")`;
  });
}

const relocatedMap = (module, file) => ({
  ...module.map,
  sources: [path.posix.relative(path.posix.dirname(`dist/${file}`), `${module.id}.ts`)],
});

/** V8 keeps a file's text in memory, at two bytes a character if even one of them is beyond Latin-1. */
function asciiOf(code) {
  if (code.includes('String.raw')) return code;
  const escapeOf = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return code.replace(/(?<!\\)[\u0080-\uffff]/g, escapeOf);
}

function bundleOf(modules, group, file) {
  const lines = BUNDLE_START.split('\n');
  const sections = [];
  for (const module of group) {
    // The parentheses have V8 compile the function at once, where it would otherwise parse it twice.
    lines.push(`"${module.id}": (function (exports) {`);
    sections.push({ offset: { line: lines.length, column: 0 }, map: relocatedMap(module, file) });
    lines.push(...asciiOf(relocatedCode(modules, module, file)).split('\n'), '}),');
  }
  lines.push('};');
  // Node can't read a source map that has sections.
  return { code: lines.join('\n'), map: encodedMap(new FlattenMap({ version: 3, sections })) };
}

/** The last statement never runs. Node reads it to learn the names that an ES module may import. */
function stubOf({ id, code, bundle }) {
  const names = new Set(
    [...code.matchAll(EXPORTED_NAME)].map(([, assigned, defined]) => assigned ?? defined),
  );
  const statements = [
    `const load = require("${specifierOf(id, bundle)}");`,
    `module.exports = load("${id}");`,
    `0 && (${[...names].map((name) => `exports.${name} = `).join('')}0);`,
  ];
  // c8 counts a stub's lines as covered, so it has only one.
  return `/* c8 ignore start */ ${statements.join(' ')}`;
}

export function writeJavaScript() {
  const modules = readModules();
  const outputs = new Map();
  function addWithMap(file, { code, map }) {
    outputs.set(`dist/${file}`, `${code}\n//# sourceMappingURL=${path.posix.basename(file)}.map\n`);
    outputs.set(`dist/${file}.map`, JSON.stringify(map));
  }

  const bundles = new Map(groupsOf(modules).map((group) => [`${group[0].id}.bundle.js`, group]));
  for (const [file, group] of bundles) for (const module of group) module.bundle = file;
  for (const [file, group] of bundles) addWithMap(file, bundleOf(modules, group, file));
  for (const module of modules.values()) {
    const file = `${module.id}.js`;
    if (module.bundle) outputs.set(`dist/${file}`, stubOf(module));
    else addWithMap(file, { code: relocatedCode(modules, module, file), map: relocatedMap(module, file) });
  }

  // A changed import can move a module to another bundle, so an earlier build may have left files behind.
  for (const file of [...filesIn('dist', '.bundle.js'), ...filesIn('dist', '.js.map')]) {
    if (!outputs.has(file)) fs.rmSync(path.join(ROOT, file));
  }
  for (const [file, contents] of outputs) write(file, contents);
}
