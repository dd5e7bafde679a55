import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testApp } from 'ravel/testing';
import {{appBinding}} from '{{appSource}}';
import {{className}} from '{{source}}';

const starting = testApp(app, { rollback: true });
after(async () => (await starting).close());

test('{{name}} keeps a row', async () => {
  const model = (await starting).resolve({{className}});
  const { id } = await model.create({ name: 'First' });
  assert.equal((await model.get(id)).name, 'First');
});
