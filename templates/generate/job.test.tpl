import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Jobs } from 'ravel/jobs';
import { testApp } from 'ravel/testing';
import {{appBinding}} from '{{appSource}}';
import {{className}} from '{{source}}';

const starting = testApp(app, { rollback: true });
after(async () => (await starting).close());

test('{{name}} runs its job', async () => {
  const jobs = (await starting).resolve(Jobs);
  const id = await jobs.add({{className}}, 'run', { id: 7 });
  await jobs.drain();
  assert.equal((await jobs.get(id))?.state, 'done');
});
