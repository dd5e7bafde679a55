// Type-checks every ts block in the README and docs/ against the built package, and checks relative links.
// A block is a module of its own. One that begins with "// some/path.ts" can be imported by others on its page.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

const root = path.join(import.meta.dirname, '..');
const inFolder = (folder) =>
  fs
    .readdirSync(path.join(root, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => path.join(folder, name));
const pages = process.argv.length > 2 ? process.argv.slice(2) : [...inFolder('.'), ...inFolder('docs')];
const read = (page) => fs.readFileSync(path.resolve(root, page), 'utf8');
const proseOf = (page) => read(page).replace(/^```[^]*?^```/gm, '');

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-docs-'));
fs.symlinkSync(path.join(root, 'node_modules'), path.join(scratch, 'node_modules'), 'junction');
fs.mkdirSync(path.join(scratch, 'pages/node_modules'), { recursive: true });
fs.symlinkSync(root, path.join(scratch, 'pages/node_modules/ravel'), 'junction');

function write(file, contents) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, contents);
}

/** Returns the compiler's complaints. A later block of the same path replaces the earlier, after both are checked. */
function compile(page, blocks) {
  const folder = path.join(scratch, 'pages', page);
  const compilerOptions = {
    strict: true,
    target: 'es2022',
    lib: ['esnext', 'dom'],
    module: 'nodenext',
    types: ['node'],
    noEmit: true,
    skipLibCheck: true,
    moduleDetection: 'force',
  };
  write(path.join(folder, 'package.json'), '{ "type": "module" }');
  write(path.join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  for (const [index, block] of blocks.entries()) {
    const file = path.join(folder, /^\/\/ ([\w./-]+\.ts)\b/.exec(block)?.[1] ?? `block-${index + 1}.ts`);
    if (fs.existsSync(file)) fs.renameSync(file, file.replace(/\.ts$/, `.before-${index + 1}.ts`));
    write(file, block);
  }
  const tsc = path.join(root, 'node_modules/typescript-7/bin/tsc');
  const { status, stdout, stderr } = spawnSync(process.execPath, [tsc], { cwd: folder, encoding: 'utf8' });
  return status === 0 ? [] : [stdout + stderr];
}

function brokenLinks(page) {
  const anchorsOf = (file) =>
    [...proseOf(file).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  return [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(
    ([link, target, anchor]) => {
      const file = target ? path.resolve(root, path.dirname(page), target) : path.resolve(root, page);
      return fs.existsSync(file) && (!anchor || anchorsOf(file).includes(anchor))
        ? []
        : `broken link ${link}`;
    },
  );
}

let total = 0;
for (const page of pages) {
  const blocks = [...read(page).matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code);
  total += blocks.length;
  for (const problem of [...brokenLinks(page), ...(blocks.length > 0 ? compile(page, blocks) : [])]) {
    console.error(`${page}: ${problem}`);
    process.exitCode = 1;
  }
}
fs.rmSync(scratch, { recursive: true });
console.log(`Checked ${total} examples on ${pages.length} pages.`);
