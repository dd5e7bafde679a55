// node bench/models/types.mjs [--models 100]
// The time that TypeScript takes to check a project of related Models, beside that of a project with none.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const { values } = parseArgs({ options: { models: { type: 'string', default: '100' } } });
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const COMPILERS = { 6: 'typescript', 7: 'typescript-7' };
const OPTIONS = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  module: 'nodenext',
  target: 'es2022',
  types: ['node'],
};

/** A Model with ten fields and four relations, a resource, and methods that read through those relations. */
function sourceOf(n, count) {
  const table = (step) => `'t${(n + step + count) % count}'`;
  return `
    import { attach, belongsTo, field, hasMany, increment, manyToMany, Model, ModelResource } from 'ravel/models';
    export class M${n} extends Model('t${n}', {
      name: field.string({ unique: true }), body${n}: field.text(), level: field.int({ default: 0 }),
      price: field.decimal({ precision: 12, scale: 2 }), state: field.enum(['new', 'done']), active: field.bool(),
      dueOn: field.dateOnly({ optional: true }), seenAt: field.date({ optional: true }),
      parentId: field.int(), ownerId: field.int({ optional: true }),
    }, {
      timestamps: true,
      relations: {
        parent: belongsTo(${table(-1)}, 'parentId'), owner: belongsTo(${table(7)}, 'ownerId'),
        children: hasMany(${table(1)}, 'parentId'),
        tags: manyToMany(${table(13)}, { through: 'pairs${n}', from: 'fromId', to: 'toId' }),
      },
    }) {
      async search(name: string) {
        const rows = await this.list({
          where: { $or: [{ name: { startsWith: name } }, { parent: { children: { some: { level: { gt: 1 } } } } }] },
          withCount: ['tags'],
          include: { children: { sort: '-level', limit: 3, select: ['name'], include: { owner: true } } },
        });
        return rows.map((row) => row.tagsCount + (row.children[0]?.owner?.level ?? 0));
      }
      async bump(id: number) {
        const { parent } = await this.get(id, { include: ['parent.tags'] });
        return this.update(id, { level: increment(parent.tags.length), tags: attach([1]) });
      }
    }
    export class R${n} extends ModelResource(M${n}, { include: ['owner.children'], scope: () => ({ active: true }) }) {}
    declare module 'ravel/models' { interface Tables { t${n}: M${n} } }`;
}

function secondsToCheck(count, compiler) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-bench-'));
  const write = (name, text) => fs.writeFileSync(path.join(folder, name), text);
  try {
    fs.mkdirSync(path.join(folder, 'node_modules'));
    fs.symlinkSync(ROOT, path.join(folder, 'node_modules/ravel'));
    fs.symlinkSync(path.join(ROOT, 'node_modules/@types'), path.join(folder, 'node_modules/@types'));
    write('tsconfig.json', JSON.stringify({ compilerOptions: OPTIONS }));
    write('index.ts', "export * from 'ravel/models';");
    for (let n = 0; n < count; n++) write(`m${n}.ts`, sourceOf(n, count));
    const start = performance.now();
    execFileSync(process.execPath, [path.join(ROOT, 'node_modules', compiler, 'bin/tsc')], {
      cwd: folder,
      stdio: 'inherit',
    });
    return Number(((performance.now() - start) / 1000).toFixed(1));
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

console.table(
  Object.entries(COMPILERS).map(([version, compiler]) => ({
    TypeScript: Number(version),
    'no Models, s': secondsToCheck(0, compiler),
    [`${values.models} Models, s`]: secondsToCheck(Number(values.models), compiler),
  })),
);
