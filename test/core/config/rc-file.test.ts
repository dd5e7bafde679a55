import assert from 'node:assert/strict';
import path from 'node:path';
import Ravel from 'ravel';
import sinon from 'sinon';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';

async function read(contents, name = '.ravelrc.json') {
  const root = path.join(folder({ [name]: contents, 'src/keep': '' }), 'src');
  const app = new Ravel({ root }).registerParameter('greeting');
  afterTest(() => app.close());
  await app.init();
  return { port: app.get('port'), greeting: app.get('greeting') };
}

describe('the rc file', () => {
  const text = '{\n  "port": 81,\n  "greeting": "grüß 🎲"\n}\n';
  for (const [form, contents] of Object.entries({
    clean: text,
    'with a byte-order mark': `\ufeff${text}`,
    'as UTF-16': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'as big-endian UTF-16': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    'as UTF-16 with no mark': Buffer.from(text, 'utf16le'),
    'with CRLF': text.replaceAll('\n', '\r\n'),
    'with comments and a trailing comma': '/* a */ { "port": 81, // b\n "greeting": "grüß 🎲", }',
    'with a number in quotes': text.replace('81', '"81"'),
  })) {
    it(`reads the same ${form}`, async () =>
      assert.deepEqual(await read(contents), { port: 81, greeting: 'grüß 🎲' }));
  }

  it('may be a script, or empty', async () => {
    assert.equal((await read('module.exports = { port: 80 + 2 };', '.ravelrc.js')).port, 82);
    assert.equal((await read('// nothing yet\n')).greeting, undefined);
  });

  for (const [fault, contents, message, name] of [
    [
      'a missing comma',
      '{\r\n"port": 1\r\n  "greeting": "s3cret"}',
      /\.ravelrc\.json:3:3: .*comma expected\)\.$/,
    ],
    [
      'a legacy code page',
      Buffer.from('{\n"greeting": "grüß"}', 'latin1'),
      /\.ravelrc\.json:2:16: .*Save the file as UTF-8/,
    ],
    ['a key set twice', '{"port": 1,\n"port": 2}', /:2:1: 'port' is set twice/],
    ['a list', '[]', /one object/],
    ['an unknown key', '{"greting": 1}', /\.ravelrc\.json sets 'greting'.*mean 'greeting'/],
    [
      'the options of a provider that is gone',
      '{"sqlite options": "app.db"}',
      /'sqlite options'.*no database provider/,
    ],
    ['a __proto__ key', '{"__proto__": {"port": 1}}', /sets '__proto__'/],
    ['null in place of a limit', '{"body limit": null}', /'body limit' in .* must be a size/],
    ['a wrong type', '{"port": "eighty"}', /'port' in .*\.ravelrc\.json must be a whole number/],
    [
      'an unset variable',
      '{"greeting": {"a": ["${RAVEL_TEST_UNSET}"]}}',
      /'greeting' in .* variable RAVEL_TEST_UNSET/,
    ],
    ['deep nesting', `{"greeting": ${'['.repeat(40)}${']'.repeat(40)}}`, /deeper than 32/],
    ['very deep nesting', `{"greeting": ${'['.repeat(100_000)}}`, /\.ravelrc\.json/],
    ['a huge file', ' '.repeat(2 ** 20 + 1), /1 MiB/],
    ['a script that throws', 'throw new Error("no");', /\.ravelrc\.js: it failed to load: no/, '.ravelrc.js'],
  ]) {
    it(`is refused for ${fault}`, () => assert.rejects(read(contents, name), { message }));
  }

  it('expands variables once, and bare ones at the top only', async () => {
    const stub = sinon.stub(process, 'env').value({ A: '$B ${B}', B: 'b', EMPTY: '', N: '83' });
    afterTest(() => stub.restore());
    const nested = {
      greeting: ['${A}', '$B', '$$B', '$${B}', '${EMPTY:-else}', '${NO:-$$}', 5],
      port: '${N}',
    };
    assert.deepEqual(await read(JSON.stringify(nested)), {
      port: 83,
      greeting: ['$B ${B}', '$B', '$B', '${B}', 'else', '$', 5],
    });
    assert.deepEqual(await read('{"greeting": "$B/$A costs $5$EMPTY", "port": "${NO:-}"}'), {
      port: 8080,
      greeting: 'b/$B ${B} costs $5',
    });
  });
});
