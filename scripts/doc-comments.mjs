// Reads the doc comments of the source.
import { createRequire } from 'node:module';
import path from 'node:path';
import { blocksIn } from './compile-examples.mjs';
import { entryPoints, read, sourceFiles } from './project.mjs';

/** Each `@example` in the source, as `{ file, line, blocks }`. */
export function commentExamples(root) {
  return sourceFiles(root).flatMap((file) => {
    const source = read(path.join(root, file));
    return [...source.matchAll(/^ *\/\*\*[^]*?\*\//gm)].flatMap(({ 0: comment, index }) => {
      const [before, ...examples] = comment.replace(/^ *(\/\*)?\* ?/gm, '').split(/^@example\b/m);
      let next = `${source.slice(0, index)}${before}`.split('\n').length;
      return examples.map((example) => {
        const line = next;
        next += example.split('\n').length - 1;
        return { file, line, blocks: blocksIn(example, line) };
      });
    });
  });
}

/** A complaint for each public export with no doc comment, and for each decorator with no example. */
export function undocumentedExports(root) {
  const ts = createRequire(import.meta.url)('typescript');
  const entries = entryPoints(root).map((entry) => ({ ...entry, file: path.join(root, entry.source) }));
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext, types: [], noLib: true },
  );
  const checker = program.getTypeChecker();
  // The reference page lists every decorator, whichever folder it is in.
  const listed = [...read(path.join(root, 'docs/decorators.md')).matchAll(/`@(\w+)/g)].map(
    ([, name]) => name,
  );

  return entries.flatMap(({ name: entry, source, file }) => {
    const module = program.getSourceFile(file);
    if (!module) return `${source}: package.json exports ${entry}, but this file is missing.`;
    return checker.getExportsOfModule(checker.getSymbolAtLocation(module)).flatMap((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const home = path.relative(root, symbol.declarations?.[0].getSourceFile().fileName ?? file);
      const subject = `${home}: ${exported.name}, which ${entry} exports,`;
      if (symbol.getDocumentationComment(checker).length === 0) return `${subject} has no doc comment.`;
      const isDecorator =
        symbol.flags & ts.SymbolFlags.Value &&
        (home.startsWith('decorators') || listed.includes(exported.name));
      const hasExample = symbol.getJsDocTags(checker).some(({ name }) => name === 'example');
      return isDecorator && !hasExample ? `${subject} has no @example.` : [];
    });
  });
}
