import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testApp } from 'ravel/testing';
import {{appBinding}} from '{{appSource}}';

const starting = testApp(app);
after(async () => (await starting).close());

test('{{path}} passes on what a client says', async () => {
  const site = await starting;
  const speaker = await site.connect('{{path}}');
  const listener = await site.connect('{{path}}');
  assert.deepEqual(await speaker.emitWithAck('say', 'Hello'), { data: 'sent' });
  assert.equal(await listener.next('said'), 'Hello');
});
