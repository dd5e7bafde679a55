import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import Ravel from 'ravel';
import { internalsOf } from '../support/internals';
import { folder, PROJECT } from '../support/folder';

const read = (file) => fs.readFileSync(path.join(PROJECT, file), 'utf8');
const sorted = (values) => [...new Set(values)].sort();
const found = (text, pattern) => sorted([...text.matchAll(pattern)].map((match) => match[1]));
const sourcesIn = (...folders) =>
  folders
    .flatMap((name) =>
      fs.readdirSync(path.join(PROJECT, name), { recursive: true }).map((file) => path.join(name, file)),
    )
    .filter((file) => file.endsWith('.ts'))
    .map(read)
    .join('\n');

const COMPUTED_DEFAULTS = ['log format', 'max buffered bodies', 'cache max size'];

/** Fails with just the names that differ. */
function assertListed(listed, actual) {
  const missing = actual.filter((name) => !listed.includes(name));
  const extra = listed.filter((name) => !actual.includes(name));
  assert.deepEqual({ missing, extra }, { missing: [], extra: [] });
}

describe('the manual', () => {
  it('lists every reason, and no other', () =>
    assertListed(
      found(read('docs/errors.md'), /^\| `(RAVEL_\w+)`/gm),
      found(sourcesIn('lib', 'decorators', 'providers'), /'(RAVEL_[A-Z_]+)'/g),
    ));

  it('lists every parameter with its default, and no other', () => {
    const app = new Ravel({ root: folder() });
    for (const entry of fs
      .readdirSync(path.join(PROJECT, 'providers'))
      .filter((name) => name.endsWith('.ts'))) {
      const exported = require(`ravel/providers/${path.basename(entry, '.ts')}`);
      new exported[Object.keys(exported).find((name) => /(Provider|Config)$/.test(name))](app);
    }
    const rows = new Map(
      [...read('docs/parameters.md').matchAll(/^\| \[?`(.+?)`(?:\]\(.+?\))? *\|([^|]*)\|/gm)].map(
        ([, name, cell]) => [name, cell.trim()],
      ),
    );
    const { definitions } = internalsOf(app).parameters;
    const general = (name) => name.replace(/^(github|google|oidc) /, '<name> ');
    assertListed(sorted(rows.keys()), sorted([...definitions.keys()].map(general)));
    for (const [name, definition] of definitions) {
      if (general(name) !== name || COMPUTED_DEFAULTS.includes(name)) continue;
      assert.equal(
        rows.get(name),
        definition.default === undefined ? '' : `\`${JSON.stringify(definition.default)}\``,
        name,
      );
    }
  });

  it('lists every decorator with its classic home, and no other', () => {
    const declared = found(sourcesIn('decorators'), /(?:name: |hook\()'(\w+)'/g).filter(
      (name) => name in Ravel,
    );
    const rows = [...read('docs/decorators.md').matchAll(/^\| \[`@(\w+).*\|\s*(?:`(\w+)`)? *\|$/gm)];
    const ofEntryPoints = ['ravel/jobs', 'ravel/sockets']
      .flatMap((entry) => Object.keys(require(entry)))
      .filter((name) => /^[a-z]/.test(name))
      .concat(require('ravel/tenancy').tenant.name);
    assertListed(sorted(rows.map(([, name]) => name)), sorted([...declared, ...ofEntryPoints]));
    for (const [, name, home] of rows)
      assert.equal(
        ['Module', 'Routes'].find((each) => name in Ravel[each]),
        home,
        name,
      );
  });

  it('is all linked from the README', () =>
    assertListed(
      found(read('README.md'), /\(docs\/([\w-]+\.md)/g),
      sorted(fs.readdirSync(path.join(PROJECT, 'docs')).filter((name) => name.endsWith('.md'))),
    ));
});
