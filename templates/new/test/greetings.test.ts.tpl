import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testApp } from 'ravel/testing';
import app from '../src/app.js';

const site = await testApp(app);
after(() => site.close());

test('greets by name', async () => {
  const response = await site.fetch('/greetings?name=Ada');
  assert.deepEqual(await response.json(), { message: 'Hello, Ada!' });
});

test('refuses an empty name', async () => {
  const response = await site.fetch('/greetings?name=');
  assert.equal(response.status, 400);
});
