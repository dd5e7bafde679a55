import assert from 'node:assert/strict';
import path from 'node:path';
import { folder, PROJECT } from './folder';
import { compile, runNode, UNCOUNTED } from './run';

/** Fails unless an OpenAPI validator takes the document as 3.1, with every reference resolved. */
export async function assertValidDocument(document) {
  const { Validator } = await import('@seriousme/openapi-schema-validator');
  const validator = new Validator();
  const { valid, errors } = await validator.validate(structuredClone(document));
  assert.ok(valid, JSON.stringify(errors, undefined, 2));
  assert.equal(validator.version, '3.1');

  // The validator checks the shape alone. These are the specification's rules that a shape can't hold.
  const ids = [];
  for (const [template, item] of Object.entries(document.paths)) {
    const expected = [...template.matchAll(/\{([^}]+)\}/g)].map(([, name]) => name);
    for (const { operationId, parameters = [], security = [] } of Object.values(item)) {
      ids.push(operationId);
      const listed = parameters.filter((each) => each.in === 'path').map(({ name }) => name);
      assert.deepEqual(listed, expected, `the path parameters of ${operationId}`);
      for (const name of security.flatMap(Object.keys))
        assert.ok(document.components.securitySchemes[name], name);
    }
  }
  assert.equal(new Set(ids).size, ids.length, 'operation ids are unique');
}

/**
 * Generates types from the document with openapi-typescript, compiles `script` against them, and runs it.
 * The script is an ES module with `client` (openapi-fetch, for the app at `url`), `components` and `assert`
 * in scope. It fails on a type error, an unused `@ts-expect-error` or a throw, and resolves to what it printed.
 */
export async function runTypedClient(document, url, script) {
  const cwd = folder({ 'openapi.json': JSON.stringify(document) });
  const generator = path.join(PROJECT, 'node_modules/openapi-typescript/bin/cli.js');
  const generated = await runNode([generator, 'openapi.json', '--default-non-nullable=false'], {
    cwd,
    ...UNCOUNTED,
  });
  assert.equal(generated.code, 0, generated.stderr);

  const main = `
    import assert from 'node:assert/strict';
    import createClient from 'openapi-fetch';
    import type { components, paths } from './api.js';
    const client = createClient<paths>({ baseUrl: ${JSON.stringify(url)}, headers: { accept: 'application/json' } });
    ${script}`;
  const files = { 'package.json': '{ "type": "module" }', 'api.ts': generated.stdout, 'main.ts': main };
  const compiled = await compile(files, { version: 7, packages: ['openapi-fetch'] });
  assert.equal(compiled.code, 0, compiled.stdout);

  const ran = await runNode(['dist/main.js'], { cwd: compiled.root });
  assert.equal(ran.code, 0, ran.stderr);
  return ran.stdout;
}
