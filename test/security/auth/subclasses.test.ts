import assert from 'node:assert/strict';
import { GitHubProvider } from 'ravel/providers/github';
import { GoogleProvider } from 'ravel/providers/google';
import { serveAccounts } from '../../support/sign-in';

describe("an app's subclass of a sign-in provider", () => {
  it("may give its members any name but those of the provider's API", async () => {
    const withOwnMembers = (Base) =>
      class extends Base {
        client = 'mine';
        setting = () => assert.fail("This method is the app's.");
        serve = this.setting;
      };
    function provider(app) {
      for (const Base of [GitHubProvider, GoogleProvider]) {
        const { name } = new (withOwnMembers(Base))(app);
        app.set(`${name} client id`, 'shop').set(`${name} client secret`, 'secret');
      }
    }
    const { status, headers } = await (await serveAccounts({ provider })).get('/auth/github');
    assert.equal(status, 302);
    assert.equal(new URL(new Headers(headers).get('location')).searchParams.get('client_id'), 'shop');
  });
});
