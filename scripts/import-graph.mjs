// Reads the imports among the source files, and answers questions about graphs whose edges are `{ from, to }`.
import { createRequire } from 'node:module';
import path from 'node:path';
import { read, sourceFiles } from './project.mjs';

// Required, because an import would first scan the whole compiler for the names of its exports.
const ts = createRequire(import.meta.url)('typescript');

/** The node that names a module, if this node is any kind of import. */
function specifierIn(node) {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  if (ts.isExternalModuleReference(node)) return node.expression;
  if (ts.isModuleDeclaration(node)) return node.name;
  if (
    ts.isCallExpression(node) &&
    ['import', 'require', 'require.resolve'].includes(node.expression.getText())
  ) {
    return node.arguments[0];
  }
}

/** Every import of one source file by another, as `{ file, line, target }`. Types and lazy loads count. */
export function importsOf(root) {
  const files = sourceFiles(root);
  const imports = [];
  for (const file of files) {
    const source = ts.createSourceFile(file, read(path.join(root, file)), ts.ScriptTarget.Latest, true);
    const visit = (node) => {
      const specifier = specifierIn(node);
      if (specifier && ts.isStringLiteralLike(specifier) && specifier.text.startsWith('.')) {
        const base = path.posix.join(path.posix.dirname(file), specifier.text).replace(/(\.[jt]s|\/)$/, '');
        const target = [`${base}.ts`, `${base}/index.ts`].find((each) => files.includes(each));
        const line = source.getLineAndCharacterOfPosition(specifier.getStart()).line + 1;
        if (target) imports.push({ file, line, target, isAugmentation: ts.isModuleDeclaration(node) });
      }
      ts.forEachChild(node, visit);
    };
    visit(source);
  }
  return imports;
}

/** For each node, one edge to each of the nodes that it leads to. */
function outgoing(edges) {
  const graph = new Map(edges.flatMap(({ from, to }) => [from, to]).map((node) => [node, new Map()]));
  for (const edge of edges) if (!graph.get(edge.from).has(edge.to)) graph.get(edge.from).set(edge.to, edge);
  return graph;
}

/** The shortest path of one edge or more from `start` to each node that it reaches. */
function pathsFrom(graph, start) {
  const paths = new Map([...graph.get(start)].map(([to, edge]) => [to, [edge]]));
  // A Map's iterator also visits the entries added on the way, which makes this a breadth-first search.
  for (const [node, steps] of paths) {
    for (const [to, edge] of graph.get(node)) if (!paths.has(to)) paths.set(to, [...steps, edge]);
  }
  return paths;
}

/** Cycles, as lists of edges and with the shortest first. Every node that is in any cycle is in one of these. */
export function cyclesIn(edges) {
  const graph = outgoing(edges);
  const shown = new Set();
  return [...graph.keys()]
    .map((node) => pathsFrom(graph, node).get(node))
    .filter(Boolean)
    .sort((a, b) => a.length - b.length)
    .filter((cycle) => {
      if (shown.has(cycle[0].from)) return false;
      for (const { from } of cycle) shown.add(from);
      return true;
    });
}

/** The transitive reduction, which leaves out an edge from A to C when A also reaches C through B. */
export function withoutShortcuts(edges) {
  const graph = outgoing(edges);
  const reach = new Map([...graph.keys()].map((node) => [node, pathsFrom(graph, node)]));
  return [...graph.values()].flatMap((targets) =>
    [...targets.values()].filter(
      ({ to }) => ![...targets.keys()].some((via) => via !== to && reach.get(via).has(to)),
    ),
  );
}
