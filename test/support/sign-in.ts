import { Strategy } from 'passport-local';
import { AuthenticationProvider, Module, Routes, authconfig, authenticated, decorate, mapping } from 'ravel';
import { serve } from './app';

export const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

/** Routes at the root, from a table: `{ 'GET me': handler }` or `{ 'GET me': [...decorators, handler] }`. */
export function routesOf(table) {
  class Table extends Routes {
    constructor() {
      super('/');
    }
  }
  const members = {};
  for (const [route, given] of Object.entries(table)) {
    const parts = [given].flat();
    Object.defineProperty(Table.prototype, route, { value: parts.pop(), writable: true, configurable: true });
    members[route] = [mapping(...route.split(' ')), ...parts];
  }
  return decorate(Table, [], members);
}

/** An @authconfig over `users`, whose password is 'secret-pw'. `methods` replace or add to its own. */
export function accounts(methods = {}) {
  const users = [
    { id: 0, name: 'root', role: 'admin' },
    { id: 1, name: 'ann', role: ['editor', 'admin'], team: 'red' },
    { id: 2, name: 'bob', role: 'editor', team: 'red' },
  ];
  class Accounts extends Module {
    serializeUser(user) {
      return user.id;
    }
    async deserializeUser(id) {
      return users.find((user) => user.id === id);
    }
    verify(_provider, name, password) {
      return password === 'secret-pw' && users.find((user) => user.name === name);
    }
  }
  Object.assign(Accounts.prototype, methods);
  return { users, Accounts: decorate(Accounts, [authconfig]) };
}

/** A provider as a classic plugin would write it: POST /enter, and the tokens 'key-ID' of the client 'phone'. */
export class Doorman extends AuthenticationProvider {
  get name() {
    return 'doorman';
  }
  init(router, passport, verify) {
    passport.use(new Strategy(verify));
    router.post(
      '/enter',
      passport.authenticate('local', { successRedirect: this.ravelInstance.get('app route') }),
    );
  }
  handlesClient(client) {
    return client === 'phone' || client === 'watch';
  }
  async credentialToProfile(token) {
    if (!token.startsWith('key-')) throw new Error(`${token} is no token.`);
    return { profile: { id: Number(token.slice(4)) }, expiry: 60 };
  }
}

const accountRoutes = () =>
  routesOf({
    'GET me': [authenticated, (ctx) => ctx.user.name],
    'GET page': [authenticated({ redirect: true }), () => 'page'],
    'GET plain': () => 'plain',
    'GET status': (ctx) => ({ isSignedIn: ctx.isAuthenticated() }),
    'GET session': (ctx) => ctx.session.toJSON(),
    'POST session': (ctx) => void Object.assign(ctx.session, ctx.request.body),
    'POST leave': (ctx) => ctx.logout(),
  });

/** A started app with accounts, a provider, and routes to try them on. `signIn(name)` gives a signed-in browser. */
export async function serveAccounts({
  methods = {},
  table = {},
  provider = (app) => new Doorman(app),
  ...parts
} = {}) {
  const { users, Accounts } = accounts(methods);
  const site = await serve({
    ...parts,
    modules: { accounts: Accounts, ...parts.modules },
    routes: [accountRoutes(), routesOf(table), ...(parts.routes ?? [])],
    setup(app) {
      provider(app);
      parts.setup?.(app);
    },
  });
  async function signIn(username, browser = site.browser()) {
    const { status } = await browser.post('/enter', { json: { username, password: 'secret-pw' } });
    if (status !== 302) throw new Error(`Signing in gave ${status}.`);
    return browser;
  }
  return { ...site, users, signIn };
}

/** Another browser, with the cookies that this one has now. */
export const copyOf = (browser, site = browser) => site.browser(new Map(browser.jar));
