// Checks the manual and the doc comments: every ts block and @example compiles against the built package,
// every relative link leads somewhere, and every public export is documented.
// Usage: node scripts/check-docs.mjs [pages, source files or folders] [--root folder] [--examples-only]
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { blocksIn, compileExamples } from './compile-examples.mjs';
import { commentExamples, undocumentedExports } from './doc-comments.mjs';
import { anchorOf, pagesOf, read, ROOT, SOURCE_FOLDERS } from './project.mjs';
import { updateDist } from './update-dist.mjs';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { root: { type: 'string', default: ROOT }, 'examples-only': { type: 'boolean' } },
});
const { root } = flags;
const chosen = positionals.map((place) => path.relative(root, path.resolve(root, place)));
const isChosen = (file) => chosen.length === 0 || chosen.some((place) => `${file}/`.startsWith(`${place}/`));
const proseOf = (page) => read(path.resolve(root, page)).replace(/^```[^]*?^```/gm, '');

function brokenLinks(page) {
  const anchorsOf = (file) => [...proseOf(file).matchAll(/^#+ (.*)$/gm)].map(([, title]) => anchorOf(title));
  return [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(
    ([link, target, anchor]) => {
      const file = target ? path.resolve(root, path.dirname(page), target) : path.resolve(root, page);
      return fs.existsSync(file) && (!anchor || anchorsOf(file).includes(anchor))
        ? []
        : `${page}: broken link ${link}`;
    },
  );
}

if (!(await updateDist({ quick: true }))) process.exit(1);

const missing = chosen.filter((place) => !fs.existsSync(path.join(root, place)));
const named = chosen.filter((place) => place.endsWith('.md') && !missing.includes(place));
const pages = [...new Set([...pagesOf(root).filter(isChosen), ...named])];
const comments = commentExamples(root).filter(({ file }) => isChosen(file));
const groups = [
  ...pages.map((file) => ({ file, blocks: blocksIn(read(path.join(root, file))) })),
  ...comments,
];

const problems = [...missing.map((place) => `${place} does not exist.`), ...compileExamples(groups)];
if (!flags['examples-only']) {
  problems.push(...pages.flatMap(brokenLinks));
  for (const { file, line, blocks } of comments) {
    if (blocks.length === 0) problems.push(`${file}:${line}: this @example has no fenced ts block.`);
  }
  if (chosen.length === 0 || chosen.some((place) => SOURCE_FOLDERS.includes(place.split('/')[0]))) {
    problems.push(...undocumentedExports(root).filter((problem) => isChosen(problem.split(':')[0])));
  }
}

for (const problem of problems) console.error(problem);
const total = groups.flatMap(({ blocks }) => blocks).length;
console.log(`Checked ${total} examples, on ${pages.length} pages and in ${comments.length} @example tags.`);
if (problems.length > 0) process.exitCode = 1;
