// Holds the source to the import rules in docs/architecture.md, and keeps that page's graph in step with the code.
// Usage: node scripts/check-imports.mjs [--write] [--root folder]. --write updates the graph.
import path from 'node:path';
import { parseArgs } from 'node:util';
import { cyclesIn, importsOf, withoutShortcuts } from './import-graph.mjs';
import { entryPoints, read, ROOT, write } from './project.mjs';

/** The folders of lib/ that hold one feature in each subfolder. Models and sockets are one feature each. */
const GROUPS = ['app', 'core', 'data', 'http', 'operations', 'plugins', 'security', 'tools'];
const MARKED = /(<!-- dependency-graph:start -->\n)[^]*?(<!-- dependency-graph:end -->)/;

const { values: flags } = parseArgs({
  options: { write: { type: 'boolean' }, root: { type: 'string', default: ROOT } },
});

/** A file's top-level folder, with its subfolders. Each file directly in lib/ stands for itself. */
const folderOf = (file) => file.split('/', file.startsWith('lib/') ? 2 : 1).join('/');
/** The feature that a file belongs to. A file directly in a group stands for itself. */
const featureOf = (file) =>
  GROUPS.some((group) => file.startsWith(`lib/${group}/`)) ? file.split('/', 3).join('/') : folderOf(file);
const describe = ({ file, line, target }) => `${file}:${line} imports ${target}`;

const imports = importsOf(flags.root);
const edgesBetween = (nodeOf) =>
  imports
    .map((each) => ({ ...each, from: nodeOf(each.file), to: nodeOf(each.target) }))
    .filter(({ from, to }) => from !== to);
const fileEdges = edgesBetween((file) => file);
const featureEdges = edgesBetween(featureOf);
const folderEdges = edgesBetween(folderOf);
const published = entryPoints(flags.root).map(({ source }) => source);
const problems = [];

for (const [kind, edges] of Object.entries({
  files: fileEdges,
  features: featureEdges,
  folders: folderEdges,
})) {
  for (const cycle of cyclesIn(edges)) {
    problems.push([`A cycle among ${kind}:`, ...cycle.map(describe)].join('\n  '));
  }
}

// An augmentation has to name the file that declares what it adds to.
for (const edge of featureEdges.filter(({ isAugmentation }) => !isAugmentation)) {
  if (edge.from.startsWith('lib/core/') && !/^(lib\/core\/|decorators$)/.test(edge.to)) {
    problems.push(`${describe(edge)}, but the core may import no feature.`);
  }
  // The index.ts of an entry point is public, so what only the package itself needs goes in internal.ts.
  const index = `${edge.to}/index.ts`;
  const allowed = published.includes(index) ? [index, `${edge.to}/internal.ts`] : [index];
  if (edge.target.startsWith(`${edge.to}/`) && edge.to.startsWith('lib/') && !allowed.includes(edge.target)) {
    problems.push(`${describe(edge)}, but other folders may import only ${allowed.join(' or ')}.`);
  }
}

function mermaid() {
  const name = (folder) => folder.replace(/^lib\//, '');
  // The prefix keeps a folder's name from being read as one of Mermaid's keywords.
  const id = (folder) => `_${name(folder).replace(/\W/g, '_')}`;
  const edges = withoutShortcuts(folderEdges);
  const folders = [...new Set(edges.flatMap(({ from, to }) => [from, to]))].sort();
  const lines = [
    ...folders.map((folder) => `  ${id(folder)}["${name(folder)}"]`),
    ...edges.map(({ from, to }) => `  ${id(from)} --> ${id(to)}`).sort(),
  ];
  return ['```mermaid', 'flowchart TD', ...lines, '```'].join('\n');
}

const page = path.join(flags.root, 'docs/architecture.md');
const text = read(page);
const updated = text.replace(MARKED, (_, start, end) => `${start}\n${mermaid()}\n\n${end}`);
if (!MARKED.test(text)) {
  problems.push(
    'docs/architecture.md needs the lines <!-- dependency-graph:start --> and <!-- dependency-graph:end -->.',
  );
} else if (flags.write) {
  write(page, updated);
} else if (updated !== text) {
  problems.push('The graph in docs/architecture.md is stale. Run: node scripts/check-imports.mjs --write');
}

for (const problem of problems) console.error(problem);
console.log(`Checked ${imports.length} imports: ${problems.length} problems.`);
if (problems.length > 0) process.exitCode = 1;
