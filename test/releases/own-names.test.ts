import assert from 'node:assert/strict';
import { authenticated, eventStream } from 'ravel';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { createApp } from '../support/app';
import { serveAccounts } from '../support/sign-in';

describe('a name that was free in release 1.0', () => {
  it("is still the app's on ctx", async () => {
    function handler(ctx) {
      const before = typeof ctx.credential;
      ctx.credential = 'ours';
      return eventStream(ReadableStream.from([{ data: [before, ctx.credential] }]));
    }
    const site = await serveAccounts({ table: { 'GET feed': [authenticated, handler] } });
    assert.match((await (await site.signIn('ann')).get('/feed')).text, /data: \["undefined","ours"\]/);
  });

  it("is still the app's on a subclass of a provider", () => {
    class Sized extends SQLiteProvider {
      constructor(app) {
        super(app);
        Object.assign(this, { poolSize: 3 });
      }
    }
    assert.equal(new Sized(createApp()).poolSize, 3);
  });
});
