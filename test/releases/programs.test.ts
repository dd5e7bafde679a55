import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import ts from 'typescript';
import { entryPoints, filesIn } from '../../scripts/project.mjs';
import { folder, PROJECT } from '../support/folder';
import { runNode, UNCOUNTED } from '../support/run';
import { describeReleases } from './releases';

/** The names that a package's declarations offer: each export, and each public member of its type or value. */
function declaredNames(home) {
  const entries = entryPoints(home).map(({ name, types }) => [name, path.join(home, types)]);
  const options = { module: ts.ModuleKind.NodeNext, types: [], lib: ['lib.es2023.d.ts'] };
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    options,
  );
  const checker = program.getTypeChecker();
  const isOwnAndPublic = ({ name, declarations = [] }) =>
    !/^(#|__)/.test(name) &&
    declarations.some(
      (node) =>
        node.getSourceFile().fileName.startsWith(path.join(home, 'dist')) &&
        !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private),
    );

  return entries.flatMap(([entry, file]) => {
    const source = program.getSourceFile(file);
    return (source ? checker.getExportsOfModule(checker.getSymbolAtLocation(source)) : []).flatMap(
      (exported) => {
        const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
        const sides = [
          symbol.flags & ts.SymbolFlags.Type && ['type', checker.getDeclaredTypeOfSymbol(symbol)],
          symbol.flags & ts.SymbolFlags.Value && ['value', checker.getTypeOfSymbol(symbol)],
        ];
        return sides.filter(Boolean).flatMap(([side, type]) => {
          const name = `${entry}: ${side} ${exported.name}`;
          return [
            name,
            ...type
              .getProperties()
              .filter(isOwnAndPublic)
              .map((member) => `${name}.${member.name}`),
          ];
        });
      },
    );
  });
}

describeReleases('programs written against it', (release) => {
  it('find every export and member in the declarations', () => {
    const released = declaredNames(release.home);
    assert.ok(
      released.includes('ravel: type Ravel.listen') && released.includes('ravel/models: value field.json'),
    );
    const current = new Set(declaredNames(PROJECT));
    assert.deepEqual(
      released.filter((name) => !current.has(name)),
      [],
    );
  });

  it('find every export when they run, by require and by import', async () => {
    const requireRelease = createRequire(path.join(release.home, 'package.json'));
    const expected = entryPoints(release.home).map(({ name }) => [name, Object.keys(requireRelease(name))]);
    const script = `
      import { createRequire } from 'node:module';
      for (const [entry, names] of ${JSON.stringify(expected)}) {
        const [required, imported] = [createRequire(process.cwd() + '/')(entry), await import(entry)];
        // Error is a static of the class alone, since a named import would hide the global.
        for (const name of names) if (!(name in required && (name in imported || name === 'Error'))) console.log(entry, name);
      }`;
    const { code, stdout, stderr } = await runNode(['--input-type=module', '--eval', script]);
    assert.deepEqual([code, stdout], [0, ''], stderr);
  });

  it('compile, as the examples in its manual do', async () => {
    const { code, stdout, stderr } = await runNode(
      ['scripts/check-docs.mjs', '--examples-only', '--root', release.home],
      UNCOUNTED,
    );
    assert.equal(code, 0, stderr);
    assert.match(stdout, /^Checked [1-9]\d+ examples/);
  });

  it('compile, as its own type tests require', async () => {
    // The release's tests take the folder above them for the package, so they are put beside the current build.
    const cwd = folder();
    fs.cpSync(path.join(release.home, 'test'), path.join(cwd, 'test'), { recursive: true });
    fs.copyFileSync(path.join(PROJECT, 'package.json'), path.join(cwd, 'package.json'));
    for (const name of ['dist', 'node_modules'])
      fs.symlinkSync(path.join(PROJECT, name), path.join(cwd, name), 'junction');
    const { code, stdout, stderr } = await runNode(
      [
        ...['node_modules/mocha/bin/mocha.js', '--import=tsx', '--require=test/support/cleanup.ts'],
        ...[...filesIn('test', 'types.test.ts', cwd), 'test/package/package.test.ts'],
        ...['--grep', '/^the types of|checks and runs an app/'],
      ],
      { cwd, ...UNCOUNTED },
    );
    assert.equal(code, 0, stdout + stderr);
    assert.match(stdout, /\b[1-9]\d+ passing/);
  }).timeout(600_000);
});
