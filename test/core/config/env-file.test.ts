import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import sinon from 'sinon';
import { loadEnvFile } from '../../../dist/lib/core/config/env-file';
import { folder } from '../../support/folder';

function variablesOf(contents, environment = {}) {
  const file = path.join(folder(), '.env');
  fs.writeFileSync(file, contents);
  const stub = sinon.stub(process, 'env').value(environment);
  try {
    loadEnvFile(file);
  } finally {
    stub.restore();
  }
  return environment;
}

describe('loadEnvFile', () => {
  const clean = 'KEY=é=1\n# A comment\nexport URL="a#b"\nEMPTY=\nPEM="one\n  two"\n';
  const expected = { KEY: 'é=1', URL: 'a#b', EMPTY: '', PEM: 'one\n  two' };

  for (const [way, contents] of Object.entries({
    'as it should be': clean,
    'with a byte-order mark': `\ufeff${clean}`,
    'with CR line ends': clean.replaceAll('\n', '\r'),
    'with CRLF line ends': clean.replaceAll('\n', '\r\n'),
    'with lines of spaces, and indented': clean.replace(/^(?=[#A-Ze])/gm, ' \t\n  '),
    'as UTF-16': Buffer.from(`\ufeff${clean}`, 'utf16le'),
    'with a comment in Latin-1': Buffer.concat([Buffer.from('# é\n', 'latin1'), Buffer.from(clean)]),
  })) {
    it(`reads a file that is saved ${way}`, () => assert.deepEqual(variablesOf(contents), expected));
  }

  it('leaves a variable that is set already', () => {
    assert.deepEqual(variablesOf('A=1\nB=2', { A: '' }), { A: '', B: '2' });
  });

  it('refuses a value in another encoding, and a missing file', () => {
    assert.throws(() => variablesOf(Buffer.from('A=1\nB=é', 'latin1')), /\.env:2: this is not UTF-8/);
    assert.throws(() => loadEnvFile(path.join(folder(), '.env')), { code: 'ENOENT' });
  });
});
