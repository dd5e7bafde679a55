import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { canonicalJson } from '../../../dist/lib/http/idempotency/canonical-json';
import { isReplay, keyed, payments } from './support';

const JSON_TYPE = 'application/json';
const FORM_TYPE = 'application/x-www-form-urlencoded';

const send = (site, key, type, body, query = '') =>
  site.post(`/pay${query}`, keyed(key, { body, headers: { 'content-type': type } }));

describe('a retry that is written another way', () => {
  it('is a replay if it means the same, and otherwise a 422', async () => {
    const { site } = await payments('sqlite');
    const cases = [
      [201, JSON_TYPE, '{"b":{"y":1,"x":[{"q":1,"p":2}]},"a":2}', '{"a":2,"b":{"x":[{"p":2,"q":1}],"y":1}}'],
      [201, JSON_TYPE, '{"a":"é","b":5.0}', '{ "b": 5,\n "a": "\\u00e9" }'],
      [201, 'application/merge-patch+json', '{"b":9007199254740993,"a":1}', '{"a":1,"b":9007199254740993}'],
      [201, FORM_TYPE, 'b=1&a=2&b=3', 'a=2&b=1&b=3'],
      [422, JSON_TYPE, '[1,2]', '[2,1]'],
      [422, JSON_TYPE, '{"a":1}', '{"a":"1"}'],
      [422, JSON_TYPE, '{"a":9007199254740993}', '{"a":9007199254740992}'],
      [422, JSON_TYPE, '{"a":9007199254740993}', '{"a":"9007199254740993"}'],
      [422, FORM_TYPE, 'b=1&b=3', 'b=3&b=1'],
      [422, 'text/plain', '{"b":1,"a":2}', '{"a":2,"b":1}'],
    ];
    for (const [n, [status, type, first, retry]] of cases.entries()) {
      assert.equal((await send(site, `k${n}`, type, first)).status, 201);
      const again = await send(site, `k${n}`, type, retry);
      assert.deepEqual([retry, again.status, isReplay(again)], [retry, status, status === 201]);
    }
    await send(site, 'query', JSON_TYPE, '{}', '?b=1&a=2&b=3');
    assert.ok(isReplay(await send(site, 'query', JSON_TYPE, '{}', '?a=2&b=1&b=3')));
    assert.equal((await send(site, 'query', JSON_TYPE, '{}', '?a=2&b=3&b=1')).status, 422);
  });

  it('has one canonical form, which no other value has', () => {
    const reversed = (_, value) =>
      value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
    const restored = (_, value) =>
      typeof Object.getOwnPropertyDescriptor(Object(value), '__proto__')?.value === 'string'
        ? Number(value.__proto__)
        : value;
    const property = fc.property(fc.json(), (text) => {
      fc.pre(!text.includes('__proto__'));
      assert.equal(canonicalJson(JSON.stringify(JSON.parse(text), reversed, 2)), canonicalJson(text));
      assert.deepEqual(JSON.parse(canonicalJson(text), restored), JSON.parse(text));
    });
    fc.assert(property, { seed: 22 });
  });

  it('stores the fingerprint that release 1.1 compares, and matches a row without the other', async () => {
    const { site, db } = await payments('sqlite');
    const body = '{"b":1, "a":2}';
    await send(site, 'k', JSON_TYPE, body);
    const [row] = await db.query('select fingerprint, response from ravel_idempotency_v1');
    assert.equal(row.fingerprint, createHash('sha256').update(`POST /pay\n${body}`).digest('hex'));
    const released = Buffer.from(String(row.response).replace(/,"canonical":"\w+"/, ''));
    assert.notEqual(released.length, row.response.length);
    await db.query(`update ravel_idempotency_v1 set response = x'${released.toString('hex')}'`);
    assert.ok(isReplay(await send(site, 'k', JSON_TYPE, body)));
    assert.equal((await send(site, 'k', JSON_TYPE, '{"b":1, "a":3}')).status, 422);
  });
});
