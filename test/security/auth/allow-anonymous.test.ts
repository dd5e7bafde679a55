import assert from 'node:assert/strict';
import { Routes, allowAnonymous, authenticated, authorize, decorate, mapping } from 'ravel';
import sinon from 'sinon';
import { createApp, serve } from '../../support/app';
import { accounts, routesOf, serveAccounts } from '../../support/sign-in';

const admin = authorize({ role: 'admin' });

class Base extends Routes {
  constructor() {
    super('/');
  }
}

/** A subclass with `own` on the class, and the route GET /x, whose method has `onMethod`. */
const level = (Parent, own, onMethod = []) =>
  decorate(
    class Level extends Parent {
      x(ctx) {
        return ctx.state.user?.name ?? 'nobody';
      }
    },
    own,
    { x: [mapping('GET', 'x'), ...onMethod] },
  );

describe('@allowAnonymous', () => {
  const OPEN = ['nobody', 'bob', 'ann'];
  const MEMBERS = [401, 'bob', 'ann'];
  const ADMINS = [401, 403, 'ann'];

  for (const [name, [Class, expected]] of Object.entries({
    "on a method lifts its class's guards": [
      level(Base, [authenticated({ redirect: true }), admin], [allowAnonymous]),
      OPEN,
    ],
    'may be called': [level(Base, [admin], [allowAnonymous()]), OPEN],
    "on a class lifts a base class's guards": [level(level(Base, [admin]), [allowAnonymous]), OPEN],
    'on an override lifts the guards of the overridden method': [
      level(level(Base, [], [admin]), [], [allowAnonymous]),
      OPEN,
    ],
    "on a class leaves a method's guard": [
      level(level(Base, [admin]), [allowAnonymous], [authenticated]),
      MEMBERS,
    ],
    "on a class leaves an inherited method's guard": [
      level(level(Base, [], [admin]), [allowAnonymous]),
      ADMINS,
    ],
    "on a base class leaves a subclass's guard": [level(level(Base, [allowAnonymous]), [admin]), ADMINS],
    "on a method leaves its override's guard": [
      level(level(Base, [], [allowAnonymous]), [], [admin]),
      ADMINS,
    ],
  })) {
    it(name, async () => {
      const site = await serveAccounts({ routes: [Class] });
      const answers = [];
      for (const caller of [site, await site.signIn('bob'), await site.signIn('ann')]) {
        const { status, text } = await caller.get('/x');
        answers.push(status === 200 ? text : status);
      }
      assert.deepEqual(answers, expected);
    });
  }

  it('lifts allowRegistration with the guard that it belongs to', async () => {
    const deserializeOrCreateUser = sinon.stub().returns({ name: 'new' });
    const routes = [level(Base, [authenticated({ allowRegistration: true })], [allowAnonymous])];
    const site = await serveAccounts({ routes, methods: { deserializeOrCreateUser } });
    const headers = { 'x-auth-token': 'key-9', 'x-auth-client': 'phone' };
    assert.equal((await site.get('/x', { headers })).text, 'nobody');
    sinon.assert.notCalled(deserializeOrCreateUser);
  });

  it('fails init() beside a guard, in either order, and names the place', async () => {
    for (const [Class, message] of [
      [
        level(Base, [], [allowAnonymous, authenticated]),
        /Level\.x has both @allowAnonymous and @authenticated/,
      ],
      [level(Base, [], [admin, allowAnonymous]), /Level\.x has both @allowAnonymous and @authorize/],
      [level(Base, [authenticated, allowAnonymous]), /Level has both/],
    ]) {
      const app = createApp({ modules: { accounts: accounts().Accounts }, routes: [Class] });
      await assert.rejects(app.init(), { reason: 'RAVEL_GUARD_CONFLICT', message });
    }
  });

  it('takes no arguments, and needs no @authconfig', async () => {
    assert.throws(() => allowAnonymous(true), /takes no arguments/);
    assert.equal((await (await serve({ routes: [level(Base, [allowAnonymous])] })).get('/x')).text, 'nobody');
  });

  it('shows sign-in as optional in the OpenAPI document', async () => {
    const routes = [level(Base, [admin], [allowAnonymous]), routesOf({ 'GET y': [admin, () => 'y'] })];
    const { app } = await serveAccounts({ routes, provider: () => {} });
    const { paths } = await app.openapi();
    assert.deepEqual(paths['/x'].get.security, [{ session: [] }, {}]);
    assert.deepEqual(paths['/y'].get.security, [{ session: [] }]);
    assert.deepEqual(
      [401, 403].map((status) => status in paths['/x'].get.responses),
      [false, false],
    );
    assert.equal(paths['/plain'].get.security, undefined);
  });
});
