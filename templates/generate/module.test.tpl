import assert from 'node:assert/strict';
import { test } from 'node:test';
import {{className}} from '{{source}}';

test('{{name}} greets by name', () => {
  assert.equal(new {{className}}().greet('Ada'), 'Hello, Ada!');
});
