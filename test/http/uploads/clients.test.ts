import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { type } from 'arktype';
import fc from 'fast-check';
import { multipart, validate } from 'ravel';
import * as v from 'valibot';
import { z } from 'zod';
import { MultipartParser } from '../../../dist/lib/http/uploads/multipart-parser';
import { serveOne } from '../../support/app';
import { openPage } from '../../support/browser';
import { project } from '../../support/folder';

const shown = (body) =>
  JSON.stringify(body, (_key, each) => {
    if (each instanceof File) return `${each.name} (${each.type}, ${each.size})`;
    return typeof each === 'bigint' ? `${each}n` : each;
  });

/** A site that answers a form at /x with what its handler got, and any GET with a blank page. */
async function echoing(schema = undefined, params = {}) {
  const handler = (ctx) => (ctx.method === 'GET' ? '<p>' : shown(ctx.input?.body ?? ctx.request.body));
  const decorators = [multipart, ...(schema ? [validate({ body: schema })] : [])];
  const site = await serveOne('ALL', handler, { decorators, params });
  const raw = (text, boundary = 'B') =>
    site.post('/x', {
      headers: { 'content-type': `multipart/form-data; boundary=${boundary}` },
      body: Buffer.from(text, 'latin1'),
    });
  const send = (...parts) => raw(`${parts.map(([head, text]) => part(head, text)).join('')}--B--`);
  return { url: `http://127.0.0.1:${site.port}/x`, raw, send };
}

const part = (head, text) => `--B\r\nContent-Disposition: form-data; ${head}\r\n\r\n${text}\r\n`;
const JSON_TYPE = '\r\nContent-Type: application/json';
const CROP = z.object({ crop: z.object({ width: z.number() }), 'a"b': z.string(), sheet: z.file() });

describe('multipart forms as clients write them', () => {
  it('reads what curl sends', async () => {
    const { url } = await echoing(CROP);
    const folder = project({ 'a "1".csv': 'a,b', 'crop.json': '{"width":4}' });
    const sheet = `sheet=@${path.join(folder, 'a "1".csv')};type=text/csv;charset=windows-1251`;
    for (const crop of [
      'crop={"width":4};type=application/json',
      'crop=@crop.json;type=application/json',
      'crop=<crop.json',
      'crop.width=4',
    ]) {
      const args = ['-sS', '--noproxy', '*', url, '-F', crop, '-F', 'a"b=é', '-F', sheet];
      const { stdout } = await promisify(execFile)('curl', args, { cwd: folder });
      const expected = {
        crop: { width: 4 },
        'a"b': 'é',
        sheet: 'a "1".csv (text/csv; charset=windows-1251, 3)',
      };
      assert.deepEqual(JSON.parse(stdout), expected, crop);
    }
  });

  it("reads what Node's fetch sends", async () => {
    const { url } = await echoing();
    const names = ['a"b', 'a\r\nb', 'a\\', 'a;b=c', '100%', 'a%20b', 'à'];
    const body = new FormData();
    for (const name of names) body.append(name, new File(['x'], 'f', { type: 'a/b' }));
    assert.deepEqual(Object.keys(await (await fetch(url, { method: 'POST', body })).json()), names);
  });

  it('reads what Chromium sends, by fetch and from a form in another charset', async function () {
    const { page } = await openPage(this);
    await page.goto((await echoing(CROP)).url);
    const fetched = await page.evaluate(`{
      const body = new FormData();
      body.append('crop', new Blob(['{"width":4}'], { type: 'application/json' }));
      body.append('a"b', 'é');
      body.append('sheet', new File(['a,b'], 'a"1.csv', { type: 'text/csv;charset=utf-8' }));
      fetch('/x', { method: 'POST', body }).then((response) => response.json());
    }`);
    assert.deepEqual(fetched, {
      crop: { width: 4 },
      'a"b': 'é',
      sheet: 'a"1.csv (text/csv; charset=utf-8, 3)',
    });

    const { url } = await echoing();
    await page.setContent(`<form method=post enctype=multipart/form-data accept-charset=windows-1251 action=${url}>
      <input name=имя value=Привет><input type=hidden name=_charset_><input type=file name=none><button>`);
    const [response] = await Promise.all([page.waitForResponse(url), page.click('button')]);
    assert.deepEqual(await response.json(), { имя: 'Привет', _charset_: 'windows-1251' });
  });

  it('reads the spellings of other libraries', async () => {
    const { raw, send } = await echoing();
    const { json } = await send(
      ['name=bare\r\nContent-Type: text/plain; charset="windows-1251"', '\xcf\xf0\xe8'],
      ['name="a\\"b"\r\nContent-Transfer-Encoding: 8bit', '1'],
      ['\r\n\tNAME="folded"', '2'],
      ['name=f; filename="=?utf-8?B?w6k=?="; filename*=utf-8\'\'%C3%A9', '3'],
      ['name=g; filename="caf\xe9"', '4'],
      [`name=json${JSON_TYPE}`, '{}'],
    );
    const files = { f: 'é (text/plain, 1)', g: 'café (text/plain, 1)' };
    assert.deepEqual(json, { bare: 'При', 'a"b': '1', folded: '2', ...files, json: '{}' });

    const empty = '--B\r\nContent-Disposition: form-data; name=b\r\n\r\n';
    const padded = `preamble\r\n${part('name=a', '1')}${empty}--B-- \r\nepilogue`.replaceAll(
      '--B\r',
      '--B \t\r',
    );
    assert.deepEqual((await raw(padded, '"B"')).json, { a: '1', b: '' });
    assert.deepEqual((await raw('--B--\r\n')).json, {});
  });

  it('finds the same parts however the body is split into chunks', async () => {
    const text = fc.string({ unit: fc.constantFrom('\r', '\n', '\r\n-', '\r\n--', '\r\n--B', 'x') });
    const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });
    const property = fc.asyncProperty(fc.array(text), sizes, async (contents, lengths) => {
      const body = `${contents.map((content) => `--BB\r\nA: 1\r\n\r\n${content}\r\n`).join('')}--BB--`;
      async function* chunks() {
        for (let at = 0, count = 0; at < body.length; count++)
          yield Buffer.from(body.slice(at, (at += lengths[count % lengths.length])));
      }
      const found = [];
      for await (const { content } of new MultipartParser(chunks(), 'BB').parts()) {
        found.push('');
        for await (const chunk of content) found[found.length - 1] += chunk;
      }
      assert.deepEqual(found, contents);
    });
    await fc.assert(property, { seed: 15, numRuns: 200 });
  });

  for (const [library, schema] of Object.entries({
    Zod: z.object({ lines: z.array(z.object({ id: z.bigint() })), tags: z.array(z.string()) }),
    Valibot: v.object({ lines: v.array(v.object({ id: v.bigint() })), tags: v.array(v.string()) }),
    ArkType: type({ lines: type({ id: 'bigint' }).array(), tags: 'string[]' }),
  })) {
    it(`reads a list of objects in each form, with ${library}`, async () => {
      const { send } = await echoing(schema);
      for (const lines of [
        [[`name=lines${JSON_TYPE}`, '[{"id":1}]']],
        [[`name=lines${JSON_TYPE}`, '{"id":1}']],
        [[`name=lines; filename=blob${JSON_TYPE}`, '[{"id":1}]']],
        [['name="lines[]"', '{"id":"1"}']],
        [['name="lines[0].id"', '1']],
        [['name=lines.0.id', '1']],
      ]) {
        const { json } = await send(...lines, [`name=tags${JSON_TYPE}`, '["a","b"]']);
        assert.deepEqual(json, { lines: [{ id: '1n' }], tags: ['a', 'b'] }, String(lines));
      }
    });
  }

  it('leaves JSON and dotted names alone for a schema that asks for them as they are', async () => {
    const sheet = z.file().mime('text/csv');
    const lists = { files: z.array(z.file()), tags: z.array(z.string()), 'a.ids': z.array(z.number()) };
    const { send } = await echoing(z.object({ text: z.string(), file: z.file(), sheet, ...lists }));
    const { json } = await send(
      [`name=text${JSON_TYPE}`, '{}'],
      [`name=file; filename=a${JSON_TYPE}`, '{}'],
      [`name=files; filename=a${JSON_TYPE}`, '[]'],
      ['name=sheet; filename=a\r\nContent-Type: text/csv; charset=utf-8', 'x'],
      ['name=tags', '[draft]'],
      ['name="a.ids[]"', '1'],
    );
    const file = 'a (application/json, 2)';
    const expected = {
      text: '{}',
      file,
      sheet: 'a (text/csv, 1)',
      files: [file],
      tags: ['[draft]'],
      'a.ids': [1],
    };
    assert.deepEqual(json, expected);
  });

  it('refuses a JSON part that is broken, unsafe or too large', async () => {
    const { send } = await echoing(z.object({ crop: z.object({}) }), { 'body limit': 50 });
    for (const [head, text, code, message] of [
      ['', '{', 400, /'crop' is not valid JSON/],
      ['', '{"__proto__":1}', 400, /__proto__/],
      ['; filename=blob', `{"a":"${'x'.repeat(50)}"}`, 413, /limit of 50 bytes/],
    ]) {
      const response = await send([`name=crop${head}${JSON_TYPE}`, text]);
      assert.equal(response.status, code);
      assert.match(response.text, message);
    }
  });
});
