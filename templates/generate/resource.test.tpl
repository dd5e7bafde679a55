import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testApp } from 'ravel/testing';
import {{appBinding}} from '{{appSource}}';

const starting = testApp(app);
after(async () => (await starting).close());

test('GET {{path}} lists them', async () => {
  const site = await starting;
  const response = await site.fetch('{{path}}');
  assert.equal(response.status, 200);
  assert.deepEqual(await response.json(), []);
});

test('GET {{path}}/:id gives one', async () => {
  const site = await starting;
  const response = await site.fetch('{{path}}/7');
  assert.deepEqual(await response.json(), { id: '7' });
});
