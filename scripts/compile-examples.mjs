// Type-checks examples against the built package, in one run of the compiler.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { folderOf, ROOT, write } from './project.mjs';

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

/** The fenced `ts` blocks of a Markdown text, each with the line on which its code begins. */
export const blocksIn = (text, firstLine = 1) =>
  [...text.matchAll(/^```ts\n([^]*?)^```/gm)].map(({ 1: code, index }) => ({
    code,
    line: firstLine + text.slice(0, index).split('\n').length,
  }));

/**
 * Takes groups `{ file, blocks }`, and returns the compiler's complaints with their places in those files.
 * A block is a module of its own. One that begins with "// some/path.ts" can be imported by the others in
 * its group. A later block of the same path replaces the earlier one, and both are checked.
 */
export function compileExamples(groups) {
  const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-examples-')));
  const cwd = path.join(scratch, 'examples');
  try {
    fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(scratch, 'node_modules'), 'junction');
    fs.mkdirSync(path.join(cwd, 'node_modules'), { recursive: true });
    fs.symlinkSync(ROOT, path.join(cwd, 'node_modules/ravel'), 'junction');
    write(path.join(cwd, 'package.json'), '{ "type": "module" }');

    const origins = new Map();
    const projects = new Set();
    for (const [number, { file, blocks }] of groups.entries()) {
      // An augmentation changes the types for a whole project, so a group that has one gets its own project.
      const project = blocks.some(({ code }) => /\bdeclare (module|global)\b/.test(code))
        ? `own-${number}`
        : 'shared';
      for (const [index, { code, line }] of blocks.toReversed().entries()) {
        let name = path.posix.join(
          project,
          `${number}`,
          /^\/\/ ([\w./-]+\.ts)\b/.exec(code)?.[1] ?? 'block.ts',
        );
        if (origins.has(name)) name = name.replace(/\.ts$/, `.earlier-${index}.ts`);
        origins.set(name, { file, line });
        projects.add(project);
        write(path.join(cwd, name), code);
      }
    }
    if (projects.size === 0) return [];
    for (const project of projects)
      write(path.join(cwd, project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));

    const tsc = [path.join(folderOf('typescript-7'), 'bin/tsc'), '--build', ...projects];
    const { status, stdout, stderr } = spawnSync(process.execPath, tsc, { cwd, encoding: 'utf8' });
    if (status === 0) return [];
    return (`${stdout}${stderr}`.trim() || 'The compiler failed.').split(/\n(?=\S)/).map((complaint) =>
      complaint.replace(/^(\S+)\((\d+),\d+\)/, (place, name, line) => {
        const origin = origins.get(name);
        return origin ? `${origin.file}:${origin.line + Number(line) - 1}` : place;
      }),
    );
  } finally {
    fs.rmSync(scratch, { recursive: true });
  }
}
