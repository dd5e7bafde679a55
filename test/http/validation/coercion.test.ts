import assert from 'node:assert/strict';
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import fc from 'fast-check';
import { decorate, mapping, Routes, validate } from 'ravel';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { parserOf } from '../../../dist/lib/http/validation/parse';
import { readDate, readNumber } from '../../../dist/lib/http/validation/text';
import { serve } from '../../support/app';
import { answering, echoing, placesOf } from './support';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const asJson = (value) =>
  JSON.stringify(value, (_key, each) => (typeof each === 'bigint' ? `${each}` : each));

const vFlat = v.object({
  n: v.number(),
  on: v.boolean(),
  at: v.date(),
  big: v.bigint(),
  ids: v.array(v.number()),
});
const VALIBOT = {
  flat: vFlat,
  deep: v.object({
    rows: v.array(vFlat),
    byId: v.record(v.string(), v.date()),
    limit: v.union([v.literal('all'), v.number()]),
    event: v.union([
      v.object({ kind: v.literal('note'), value: v.string(), at: v.date() }),
      v.object({ kind: v.literal('count'), value: v.bigint(), at: v.date() }),
    ]),
    tagged: v.variant('v', [
      v.object({ v: v.literal(1), x: v.string() }),
      v.object({ v: v.literal(2), x: v.number() }),
    ]),
  }),
  blanks: v.object({
    qty: v.optional(v.number(), 1),
    due: v.nullable(v.date()),
    email: v.optional(v.pipe(v.string(), v.email())),
    note: v.string(),
    ids: v.array(v.number()),
  }),
  sums: v.object({
    total: v.bigint(),
    parts: v.array(v.nullable(v.bigint())),
    base: v.optional(v.bigint(), 7n),
  }),
};
const zFlat = z.object({
  n: z.number(),
  on: z.boolean(),
  at: z.date(),
  big: z.bigint(),
  ids: z.array(z.number()),
});
const aFlat = type({ n: 'number', on: 'boolean', at: 'Date', big: 'bigint', ids: 'number[]' });
const LIBRARIES = {
  Zod: {
    flat: zFlat,
    deep: z.object({
      rows: z.array(zFlat),
      byId: z.record(z.string(), z.date()),
      limit: z.union([z.literal('all'), z.number()]),
      event: z.union([
        z.object({ kind: z.literal('note'), value: z.string(), at: z.date() }),
        z.object({ kind: z.literal('count'), value: z.bigint(), at: z.date() }),
      ]),
      tagged: z.discriminatedUnion('v', [
        z.object({ v: z.literal(1), x: z.string() }),
        z.object({ v: z.literal(2), x: z.number() }),
      ]),
    }),
    blanks: z.object({
      qty: z.number().default(1),
      due: z.date().nullable(),
      email: z.email().optional(),
      note: z.string(),
      ids: z.array(z.number()),
    }),
    sums: z.object({
      total: z.bigint(),
      parts: z.array(z.bigint().nullable()),
      base: z.bigint().default(7n),
    }),
  },
  'plain Valibot': VALIBOT,
  Valibot: Object.fromEntries(
    Object.entries(VALIBOT).map(([name, each]) => [name, toStandardJsonSchema(each)]),
  ),
  ArkType: {
    flat: aFlat,
    deep: type({
      rows: aFlat.array(),
      byId: { '[string]': 'Date' },
      limit: "'all' | number",
      event: type({ kind: "'note'", value: 'string', at: 'Date' }).or({
        kind: "'count'",
        value: 'bigint',
        at: 'Date',
      }),
      tagged: type({ v: '1', x: 'string' }).or({ v: '2', x: 'number' }),
    }),
    blanks: type({
      qty: 'number = 1',
      due: 'Date | null',
      'email?': 'string.email',
      note: 'string',
      ids: 'number[]',
    }),
    sums: type({ total: 'bigint', parts: '(bigint | null)[]', base: 'bigint = 7n' }),
  },
};

const plain = (fields) => fc.record(fields, { noNullPrototype: true });
const date = fc.date({ noInvalidDate: true });
const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n + 0);
const flat = plain({
  n: number,
  on: fc.boolean(),
  at: date,
  big: fc.bigInt(),
  ids: fc.array(fc.integer(), { minLength: 1, maxLength: 3 }),
});
const deep = plain({
  rows: fc.array(flat, { minLength: 1, maxLength: 2 }),
  byId: plain({ a: date }),
  limit: fc.oneof(fc.constant('all'), fc.nat()),
  event: fc.oneof(
    plain({ kind: fc.constant('note'), value: fc.nat().map(String), at: date }),
    plain({ kind: fc.constant('count'), value: fc.bigInt(), at: date }),
  ),
  tagged: fc.oneof(
    plain({ v: fc.constant(1), x: fc.nat().map(String) }),
    plain({ v: fc.constant(2), x: fc.nat() }),
  ),
});

/** A value as the pairs of a query or form, with `a[b][0]` for its keys. */
function pairsOf(value, name = '') {
  if (typeof value !== 'object') return [[name, String(value)]];
  if (value instanceof Date) return [[name, value.toISOString()]];
  return Object.entries(value).flatMap(([key, each]) => pairsOf(each, name ? `${name}[${key}]` : key));
}

/** A site whose `inputs` are the `ctx.input` of each request to POST /x, types intact. */
async function recording(schemas, path = 'x') {
  const inputs = [];
  class Recorder extends Routes {
    constructor() {
      super('/');
    }
    record(ctx) {
      inputs.push(ctx.input);
    }
  }
  decorate(Recorder, [], { record: [mapping('POST', path), validate(schemas)] });
  const site = await serve({ routes: [Recorder] });
  return async (url, options) => {
    const response = await site.post(url, options);
    assert.equal(response.status, 204, response.text);
    return inputs.pop();
  };
}

for (const [library, schemas] of Object.entries(LIBRARIES)) {
  describe(`input as clients write it, with ${library}`, () => {
    it('reads any value back from JSON, a form and a query', async () => {
      const send = await recording({ query: schemas.deep, body: schemas.deep });
      const property = fc.asyncProperty(deep, fc.boolean(), async (value, isForm) => {
        const text = String(new URLSearchParams(pairsOf(value)));
        const json = { body: asJson(value), headers: { 'content-type': 'application/json' } };
        const input = await send(`/x?${text}`, isForm ? { body: text, headers: FORM } : json);
        assert.deepEqual(input, { query: value, body: value });
      });
      await fc.assert(property, { seed: 12, numRuns: 40 });
    });

    it('reads any value back from a path and from headers', async () => {
      const send = await recording({ params: schemas.flat, headers: schemas.flat }, ':n/:on/:at/:big/:ids');
      const property = fc.asyncProperty(flat, async (value) => {
        const headers = {
          n: `${value.n}`,
          on: `${value.on}`,
          at: value.at.toISOString(),
          big: `${value.big}`,
          ids: value.ids.join(),
        };
        const input = await send(`/${Object.values(headers).map(encodeURIComponent).join('/')}`, { headers });
        assert.deepEqual(input.params, value);
        for (const key of Object.keys(value)) assert.deepEqual(input.headers[key], value[key]);
      });
      await fc.assert(property, { seed: 12, numRuns: 25 });
    });

    it('takes each spelling of a list and of a checkbox', async () => {
      const send = await recording({ query: schemas.flat, body: schemas.flat });
      for (const [text, ids, on] of [
        ['ids[]=1&ids[]=2&on=on', [1, 2], true],
        ['ids[1]=2&ids[0]=1&on=1', [1, 2], true],
        ['ids[]=1&on=0', [1], false],
        ['ids=1&ids=&ids=2&on=false&on=true', [1, 2], true],
        ['ids=1&on=0&on=1', [1], true],
        ['ids=1&on=true&on=false', [1], true],
      ]) {
        const all = `n=1&at=2026-01-02&big=1&${text}`;
        const { query, body } = await send(`/x?${all}`, { body: all, headers: FORM });
        assert.deepEqual([query.ids, query.on, body.ids, body.on], [ids, on, ids, on], text);
      }
    });

    it('reads a blank as the default, null, nothing, text or an empty list', async () => {
      const send = await recording({ query: schemas.blanks, body: schemas.blanks });
      const text = 'qty=&due=&email=&note=&ids=';
      const meant = { qty: 1, due: null, note: '', ids: [] };
      assert.deepEqual(await send(`/x?${text}`, { body: text, headers: FORM }), {
        query: meant,
        body: meant,
      });
    });

    it('refuses what is ambiguous, and text for a number in JSON', async () => {
      const site = await echoing('POST', { query: schemas.flat, body: schemas.flat });
      const json = { n: '1', on: 'true', at: '2026-02-30', big: 2 ** 60, ids: 1 };
      const response = await site.post('/x?n=&on=true&on=maybe&at=01/02/2026&big=1.5&ids[]=1,5', {
        json,
      });
      assert.deepEqual(placesOf(response), [
        ...['at', 'big', 'ids', 'n', 'on'].map((key) => `body ${key}`),
        ...['at', 'big', 'ids.0', 'n', 'on'].map((key) => `query ${key}`),
      ]);
    });

    it('gives a verdict on any keys, and leaves prototypes alone', () => {
      const parse = parserOf(schemas.deep, 'form');
      const word = fc.constantFrom(
        'rows',
        'byId',
        'event',
        'ids',
        'at',
        '',
        '0',
        '99999999999',
        '__proto__',
        'constructor',
      );
      const key = fc
        .tuple(word, fc.array(word, { maxLength: 10 }))
        .map(([name, rest]) => name + rest.map((each) => `[${each}]`).join(''));
      const text = fc.constantFrom('', '1', 'on', '2026-01-02');
      const property = fc.property(fc.dictionary(key, fc.oneof(text, fc.array(text))), (query) => {
        assert.ok(parse(query).issues.length > 0);
        assert.deepEqual(Object.keys(Object.prototype), []);
      });
      fc.assert(property, { seed: 12, numRuns: 200 });
    });

    it('sends a bigint as the text that the document describes', async () => {
      const site = await answering(schemas.sums, () => ({ total: 2n ** 64n, parts: [-1n, null] }));
      assert.deepEqual((await site.get('/x')).json, {
        total: '18446744073709551616',
        parts: ['-1', null],
        base: '7',
      });
      if (library === 'plain Valibot') return;
      const { schema } = site.app.openapi().paths['/x'].get.responses[200].content['application/json'];
      assert.deepEqual(schema.properties.total, { type: 'string', pattern: '^-?[0-9]+$' });
      assert.equal(schema.properties.base.type, 'string');
    });
  });
}

describe('converting input', () => {
  const parse = async (fields, values) => parserOf(z.object(fields), 'form')(values);

  it('never touches a value that the schema accepts', async () => {
    const fields = {
      either: z.union([z.number(), z.string()]),
      zero: z.coerce.number().default(5),
      truthy: z.coerce.boolean(),
      'ids[]': z.string(),
      ids: z.array(z.string()),
      n: z.number(),
    };
    const { value } = await parse(fields, {
      either: '1',
      zero: '',
      truthy: '0',
      'ids[]': 'a',
      ids: '',
      n: '2',
    });
    assert.deepEqual(value, { either: '1', zero: 0, truthy: true, 'ids[]': 'a', ids: [''], n: 2 });
  });

  it('leaves the brackets in the keys of a schema that takes any key', () => {
    const lists = parserOf(z.record(z.string(), z.array(z.string())), 'form');
    assert.deepEqual(lists({ 'ids[]': '1' }).value, { 'ids[]': ['1'] });
  });

  it("gives the app's preprocessor nothing but the text", async () => {
    const price = z.preprocess((text) => Number(text.replace(',', '.')), z.number().min(5)).optional();
    assert.match((await parse({ price }, { price: '1' })).issues[0].message, /small/);
  });

  it('takes a checkbox pair for stringbool(), and not for a string', async () => {
    assert.deepEqual((await parse({ a: z.stringbool().default(false) }, { a: ['0', '1'] })).value, {
      a: true,
    });
    assert.equal((await parse({ a: z.string() }, { a: ['0', '1'] })).issues.length, 1);
  });

  it("refuses a blank under a minimum length in a query, and gives the default in a form's body", async () => {
    const schema = z.object({ name: z.string().min(1).default('world') });
    const site = await echoing('POST', { query: schema, body: schema });
    assert.deepEqual(placesOf(await site.post('/x?name=', { body: 'name=', headers: FORM })), ['query name']);
    assert.equal((await site.post('/x', { body: 'name=', headers: FORM })).json.body.name, 'world');
  });

  it('wraps a lone file for a list of files', async () => {
    const file = new File(['a'], 'a.txt');
    assert.equal((await parse({ files: z.array(z.file()) }, { files: file })).value.files[0], file);
  });

  it('follows recursive schemas and intersections', () => {
    const zTree = z.object({ at: z.date() }).and(z.object({ next: z.lazy(() => zTree).optional() }));
    const vTree = v.intersect([
      v.object({ at: v.date() }),
      v.object({ next: v.optional(v.lazy(() => vTree)) }),
    ]);
    const [text, at] = ['1970-01-01T00:00:01Z', new Date(1000)];
    for (const schema of [zTree, vTree]) {
      const { value } = parserOf(schema, 'json')({ at: text, next: { at: text, next: { at: text } } });
      assert.deepEqual(value, { at, next: { at, next: { at } } });
    }
  });

  it('goes by the issues of a schema that offers no JSON Schema', () => {
    const schema = mini.object({ at: mini.date(), ids: mini.array(mini.number()) });
    assert.deepEqual(parserOf(schema, 'form')({ at: '1970-01-01', ids: '1' }).value, {
      at: new Date(0),
      ids: [1],
    });
  });

  it("keeps digits as a record's keys, and documents the brackets", async () => {
    const site = await echoing('GET', { query: z.object({ qty: z.record(z.string(), z.number()) }) });
    assert.deepEqual((await site.get('/x?qty[17]=2')).json.query, { qty: { 17: 2 } });
    assert.equal(site.app.openapi().paths['/x'].get.parameters[0].style, 'deepObject');
  });

  it('reads every unambiguous date, and no other', () => {
    for (const text of [
      '2026-03-02T14:30:00+02',
      '2026-03-02 14:30:00.000000+02:00',
      '2026-03-02 14:30:00 +0200',
      '2026-03-02T14:30:00 02:00',
      '2026-03-02t12:30z',
      '2026-03-02T12:30',
      '+002026-03-02T12:30:00Z',
      'Mon, 02 Mar 2026 12:30:00 GMT',
      'Mon Mar 02 2026 14:30:00 GMT+0200 (Eastern European Standard Time)',
      'Mon Mar 02 2026 14:30:00 GMT 0200',
      'Mon Mar 02 2026 09:00:00 GMT-0330',
    ]) {
      assert.equal(readDate(text)?.toISOString(), '2026-03-02T12:30:00.000Z', text);
    }
    for (const text of [
      '01/02/2026',
      '+275761-01-01',
      '2026-02-29',
      '2026-03-02T25:00Z',
      'Mon Feb 30 2026 09:00:00 GMT+0000',
      'Mon Abc 02 2026 09:00:00 GMT+0000',
      '1',
      '',
    ]) {
      assert.equal(readDate(text), undefined, text);
    }
  });

  it('reads the spellings that a Model takes', async () => {
    const fields = { n: z.number(), big: z.bigint(), on: z.boolean(), due: z.date().nullable() };
    for (const [text, meant] of [
      ['1,234,000', 1234000],
      ['1.234,00', 1234],
      ['\u22125', -5],
      ['1.5e 3', 1500],
    ]) {
      const { value } = await parse(fields, { n: text, big: text, on: 't', due: 'null' });
      assert.deepEqual(value, { n: meant, big: BigInt(meant), on: true, due: null });
    }
    assert.equal((await parse({ name: z.string().min(5).nullable() }, { name: 'null' })).issues.length, 1);
    const either = parserOf(z.object({ ids: z.union([z.number(), z.array(z.number())]) }), 'simple');
    assert.deepEqual(either({ ids: '1,200,300' }).value, { ids: [1, 200, 300] });
  });

  it('reads no number that would be rounded or guessed', () => {
    for (const text of ['9007199254740993', '1,5', '0x10', '1e999', 'NaN', ' ']) {
      assert.equal(readNumber(text), undefined, text);
    }
  });
});
