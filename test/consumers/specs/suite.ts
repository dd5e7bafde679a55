import assert from 'node:assert/strict';
import { testApp } from 'ravel/testing';
import { createApp } from '../src/app.js';
import Mailer from '../src/modules/mailer.js';
import Users from '../src/modules/users.js';

/** The same tests, for any runner's `test` function. */
export function suite(test: (name: string, run: () => Promise<void>) => unknown): void {
  test('overrides a scanned Module, signs in and validates', async () => {
    const sent: string[] = [];
    const t = await testApp(createApp(), {
      overrides: [[Mailer, { send: (text: string) => sent.push(text) }]],
    });
    try {
      const invite = (to: string) => t.fetch('/invites', { method: 'POST', json: { to } });
      assert.equal((await invite('a@example.com')).status, 401);
      await t.signIn({ id: 7 });
      assert.equal((await invite('nobody')).status, 400);
      assert.equal(
        await (await invite('a@example.com')).text(),
        '{"to":"a@example.com","at":"1970-01-01T00:00:00.000Z"}',
      );
      assert.deepEqual(sent, ['Welcome, a@example.com']);
    } finally {
      await t.close();
    }
  });

  test('resolves a scanned class, serves the docs, and closes with its block', async () => {
    const app = createApp();
    {
      await using t = await testApp(app);
      assert.ok(t.resolve(Users) instanceof Users);
      assert.match(await (await t.fetch('/openapi.json')).text(), /"\/invites"/);
      assert.match(await (await t.fetch('/docs/swagger-ui.css')).text(), /swagger-ui/);
    }
    assert.equal(app.listening, false);
  });
}
