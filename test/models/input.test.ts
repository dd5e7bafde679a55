import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { field, Model } from 'ravel/models';
import { failureOf } from '../support/wait';
import { nextOf, Players, resource, start, walk } from './support';

class Things extends Model('things', {
  name: field.string(),
  done: field.bool({ default: false }),
  code: field.string({ optional: true, unique: true }),
  qty: field.int({ default: 1 }),
  size: field.float({ optional: true }),
  at: field.date({ optional: true }),
  tags: field.array(field.string(), { default: ['new'] }),
  data: field.json({ optional: true }),
}) {}

const startThings = (Served = Things) =>
  start('sqlite', { modules: { things: Served }, routes: [resource('/things', Served)] });
const typed = (type) => (body) => ({ body, headers: { 'content-type': type } });
const form = typed('application/x-www-form-urlencoded');
const json = typed('application/json');
const idsOf = (rows) => rows.map(({ id }) => id);

describe('input to a ModelResource, as people send it', () => {
  it('reads checkboxes in forms and filters', async () => {
    const site = await startThings();
    const spellings = {
      true: ['on', '1', 'true', 'True', 'yes', 'false&done=true', '0&done=1', 'true&done=false', '&done=on'],
      false: ['off', '0', 'false', 'FALSE', 'no'],
    };
    for (const [value, texts] of Object.entries(spellings)) {
      for (const text of texts) {
        const row = (await site.post('/things', form(`name=a&done=${text}`))).json;
        assert.equal(String(row.done), value, text);
        assert.deepEqual((await site.get(`/things?id=${row.id}&done=${text}`)).json, [row], text);
      }
    }
    for (const text of ['2', 'maybe', 'on&done=maybe'])
      assert.equal((await site.post('/things', form(`name=a&done=${text}`))).status, 400);
    assert.equal((await site.post('/things', { json: { name: 'a', done: 'on' } })).status, 400);
  });

  it('takes a required checkbox that was not sent as unticked, except in a PATCH', async () => {
    const site = await startThings(
      class extends Model('things', { name: field.string(), on: field.bool() }) {},
    );
    assert.equal((await site.post('/things', form('name=a'))).json.on, false);
    await site.patch('/things/1', form('on=on'));
    assert.equal((await site.patch('/things/1', form('name=b'))).json.on, true);
  });

  it('reads a blank input as null, the default or an empty list', async () => {
    const site = await startThings();
    const blanks = 'name=&done=&code=&qty=&size=+&at=&tags=';
    const empty = { name: '', done: false, code: null, qty: 1, size: null, at: null, tags: [], data: null };
    for (const id of [1, 2])
      assert.deepEqual((await site.post('/things', form(blanks))).json, { id, ...empty });
    const filled = await site.patch('/things/1', form('name=a&code=c&qty=5&size=2&tags[]=&tags[]=x'));
    assert.deepEqual([filled.json.code, filled.json.tags], ['c', ['x']]);
    assert.deepEqual((await site.patch('/things/1', form(blanks))).json, { id: 1, ...empty });
    assert.equal((await site.post('/things', { json: { name: 'a', code: '' } })).json.code, '');
  });

  it('reads every unambiguous spelling of an instant', async () => {
    const { things } = await startThings();
    const two = (number) => String(Math.trunc(Math.abs(number))).padStart(2, '0');
    const property = fc.asyncProperty(
      fc.date({ min: new Date('1001-01-01'), max: new Date('9998-01-01'), noInvalidDate: true }),
      fc.integer({ min: -48, max: 56 }).map((quarters) => quarters * 15),
      async (date, offset) => {
        const local = new Date(date.getTime() + offset * 60_000);
        const [day, time] = local.toISOString().slice(0, -1).split('T');
        const [hours, minutes] = [(offset < 0 ? '-' : '+') + two(offset / 60), two(offset % 60)];
        const [weekday, dayOfMonth, month, year] = local.toUTCString().split(/,? /);
        const texts = [
          `${day}T${time}${hours}:${minutes}`,
          `${day} ${time}999${hours}${minutes === '00' ? '' : `:${minutes}`}`,
          `${day} ${time}0000 ${hours}:${minutes}`,
          `${day}t${time.replace('.', ',')}${hours.replace('+', ' ')}${minutes}`,
          `${day.replaceAll('-', '')}T${time.replaceAll(':', '')}${hours}${minutes}`,
          `${day}T${time}${hours}:${minutes}[Some/Place]`,
          `${weekday} ${month} ${dayOfMonth} ${year} ${time} GMT${hours}${minutes} (Some Standard Time)`,
          `${weekday} ${month} ${dayOfMonth} ${time} ${year} ${hours}${minutes}`,
          date.toISOString().replace('T', ' ').replace('Z', ' UTC'),
        ];
        const rows = await things.create([...texts, date.toUTCString()].map((at) => ({ name: 'a', at })));
        const toSecond = new Date(Math.floor(date.getTime() / 1000) * 1000);
        assert.deepEqual(
          rows.map(({ at }) => at),
          [...texts.map(() => date), toSecond],
        );
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 50 });
    const read = async (at) => (await things.create({ name: 'a', at })).at.toISOString();
    assert.equal(await read('1880-01-01 00:00:00-04:56:02'), '1880-01-01T04:56:02.000Z');
    assert.equal(await read('March 5, 2024, 12:30 AM'), '2024-03-05T00:30:00.000Z');
    const doubtful = ['01/02/2024', '1.2.2024', '24-01-02', '2024-03', '2024-01-02 10:00 CST', '1700000000'];
    for (const at of [
      ...doubtful,
      '2024-01-02 25:00',
      '2024-13-01',
      '5 Foo 2024',
      '2024-01-02T10:00[Asia/Tokyo]',
    ])
      assert.equal((await failureOf(() => read(at))).code, 400, at);
  });

  it('reads every unambiguous spelling of a number', async () => {
    const site = await startThings();
    const read = async (text) => {
      const { json: row, status } = await site.post(
        '/things',
        form(`name=a&size=${encodeURIComponent(text)}`),
      );
      return status === 201 ? row.size : status;
    };
    const property = fc.asyncProperty(fc.double({ noNaN: true, noDefaultInfinity: true }), async (number) => {
      for (const text of [
        String(number),
        number.toExponential().toUpperCase(),
        ` ${number.toPrecision(17)} `,
      ])
        assert.equal(await read(text), number + 0);
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
    const clear = {
      '.5': 0.5,
      '-.5': -0.5,
      '5.': 5,
      '+5': 5,
      '007': 7,
      '−2': -2,
      '1,234.5': 1234.5,
      '1.234,5': 1234.5,
    };
    for (const [text, number] of Object.entries(clear)) assert.equal(await read(text), number, text);
    for (const text of ['1,234', '1,5', '0x10', '.', 'e5', 'NaN', 'Infinity', '1e999', '1 2'])
      assert.equal(await read(text), 400, text);
  });

  it('refuses a whole number in JSON that would lose digits', async () => {
    const site = await startThings();
    const post = (data) => site.post('/things', json(`{"name":"9007199254740993","data":${data}}`));
    for (const data of ['{"id":9007199254740993}', '[1,[-12345678901234567890]]', '9.007199254740993e15']) {
      const { status, json: problem } = await post(data);
      assert.deepEqual([status, problem.errors[0].path], [400, 'data']);
    }
    for (const data of ['9007199254740992', '[1e+21,"9007199254740993"]', '0.30000000000000004'])
      assert.ok((await post(data)).text.includes(`"data":${data}`), data);
    assert.equal((await site.post('/things', json('{"name":"a","size":9007199254740993}'))).status, 201);
  });

  it('merges a merge patch into a JSON field', async () => {
    const site = await startThings();
    await site.things.create({ name: 'a', code: 'c', data: { a: { b: 1, c: 2 }, list: [1, 2], kept: 1 } });
    const patch = '{"code":null,"data":{"a":{"b":null,"d":{"e":null}},"list":[3]}}';
    const { json: row } = await site.patch('/things/1', typed('application/merge-patch+json')(patch));
    assert.deepEqual([row.code, row.data], [null, { a: { c: 2, d: {} }, list: [3], kept: 1 }]);
    assert.deepEqual((await site.patch('/things/1', { json: { data: { a: null } } })).json.data, { a: null });
  });

  it('reads lists in a query however their brackets are written', async () => {
    const site = await start('sqlite', {
      routes: [resource('/players', Players, { include: ['team', 'tags'] })],
    });
    await site.players.create(['a', 'b', 'c'].map((name) => ({ name })));
    for (const query of ['id[]=1&id[]=3', 'id[0]=1&id[1]=3', 'id[in][0]=1&id[in][1]=3', 'id[in]=1&id[in]=3'])
      assert.deepEqual(idsOf((await site.get(`/players?${query}`)).json), [1, 3], query);
    const [first] = (await site.get('/players?sort[]=level&sort[]=-name&include[0]=team&include[1]=tags'))
      .json;
    assert.deepEqual([first.name, first.team, first.tags], ['c', null, []]);
  });

  it("keeps the Link header of a long filter within a proxy's buffer", async () => {
    const site = await startThings();
    const codes = Array.from({ length: 600 }, (_, n) =>
      createHash('sha256').update(`${n}`).digest('base64url'),
    );
    await site.things.create(codes.map((code) => ({ name: 'a', code })));
    const ids = Array.from({ length: 570 }, (_, n) => n + 11);
    const cases = [
      [`id[in]=${ids.join()}`, ids, '2'],
      [ids.map((id) => `id[]=${id}`).join('&'), ids, '2'],
      [`code[in]=${codes.slice(10, 170).join()}`, ids.slice(0, 160), '3'],
    ];
    for (const [filter, expected, format] of cases) {
      const url = `/things?name=a&limit=70&${filter}`;
      const page = await site.get(url);
      assert.ok(page.headers.link.length <= 2500);
      assert.ok(nextOf(page).startsWith(`/things?name=a&limit=70&cursor=${format}.`), nextOf(page));
      assert.deepEqual(idsOf(await walk(site, url)), expected);
    }
  });
});
