import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testApp } from 'ravel/testing';
import {{appBinding}} from '{{appSource}}';

const starting = testApp(app);
after(async () => (await starting).close());

test('GET {{path}} answers', async () => {
  const site = await starting;
  const response = await site.fetch('{{path}}');
  assert.equal(response.status, 200);
  assert.deepEqual(await response.json(), { name: '{{name}}' });
});
