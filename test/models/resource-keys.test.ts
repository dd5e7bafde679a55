import assert from 'node:assert/strict';
import { authenticated, authorize, before as runsFirst, cache, decorate, defineStep, mapping } from 'ravel';
import { belongsTo, field, hasMany, manyToMany, Model } from 'ravel/models';
import { captureLogs } from '../support/app';
import { describeDatabases } from '../support/databases';
import { until } from '../support/wait';
import { follow, resource, start, startWithUsers } from './support';

class Customers extends Model(
  'customers',
  { orgId: field.int() },
  { relations: { tickets: hasMany('tickets', 'customerId') } },
) {}
class Tickets extends Model(
  'tickets',
  { orgId: field.int(), customerId: field.int({ optional: true }) },
  {
    relations: {
      customer: belongsTo('customers', 'customerId'),
      watchers: manyToMany('customers', { through: 'watchings', from: 'ticketId', to: 'customerId' }),
    },
  },
) {}
class Watchings extends Model('watchings', {
  orgId: field.int(),
  ticketId: field.int(),
  customerId: field.int(),
}) {}

const modules = { customers: Customers, tickets: Tickets, watchings: Watchings };
const idsOf = (rows) => rows.map(({ id }) => id);
const decorated = (Api, ...decorators) => decorate(class extends Api {}, decorators);

/** Customer 1 is in organisation 1, that of the admin, and customer 2 in that of the guest. */
async function desk(kind, routes) {
  const site = await startWithUsers(kind, { modules, routes });
  await site.customers.create([{ orgId: 1 }, { orgId: 2 }]);
  return { ...site, admin: await site.as(1), guest: await site.as(2) };
}

describe('A key to rows that several resources restrict', () => {
  const scope = (ctx) => ({ orgId: ctx.state.user.id });
  const tickets = decorated(resource('/tickets', Tickets, { scope }), authenticated);
  const customers = decorated(resource('/customers', Customers, { scope }), authenticated);
  const everyCustomer = resource('/staff/customers', Customers, { scope: () => ({}) });
  const adminsOnly = authorize({ role: 'admin' });
  const refuseGuests = (ctx, next) => (ctx.state.user.role === 'admin' ? next() : ctx.throw(403));

  /** The statuses of a POST, a PATCH and a PUT that give a ticket the customer. */
  async function writes(who, orgId, customerId) {
    const statuses = [(await who.post('/tickets', { json: { orgId, customerId } })).status];
    for (const verb of ['patch', 'put']) {
      const { id } = (await who.post('/tickets', { json: { orgId } })).json;
      statuses.push((await who[verb](`/tickets/${id}`, { json: { orgId, customerId } })).status);
    }
    return statuses.join();
  }
  const ACCEPTED = '201,200,200';
  const REFUSED = '409,409,409';

  const staffResources = {
    'a guard on the class': [decorated(everyCustomer, adminsOnly), ACCEPTED],
    'guards on its reads': [
      decorate(class extends everyCustomer {}, [], { get: [adminsOnly], getAll: [adminsOnly] }),
      ACCEPTED,
    ],
    'a guard and middleware': [
      decorated(
        everyCustomer,
        adminsOnly,
        runsFirst((_ctx, next) => next()),
      ),
      ACCEPTED,
    ],
    'a scope that is wide but not empty': [
      decorated(resource('/staff', Customers, { scope: () => ({ orgId: { gt: 0 } }) }), adminsOnly),
      ACCEPTED,
    ],
    'a scope that reads its own path parameter': [
      decorated(
        resource('/staff/:org/customers', Customers, { scope: (ctx) => ({ orgId: +ctx.params.org }) }),
        adminsOnly,
      ),
      REFUSED,
    ],
    'middleware for a guard': [decorated(everyCustomer, runsFirst(refuseGuests)), REFUSED],
    'a step for a guard': [
      decorated(everyCustomer, defineStep('staff', { at: 'guarded' }, () => refuseGuests)()),
      REFUSED,
    ],
    'no reads': [resource('/imports', Customers, { scope: () => ({}), only: ['post'] }), REFUSED],
  };
  for (const [what, [staff, forAdmin]] of Object.entries(staffResources)) {
    it(`is not opened to others by a staff resource with ${what}`, async () => {
      const { admin, guest } = await desk('sqlite', [tickets, staff, customers]);
      assert.deepEqual(
        [await writes(guest, 2, 2), await writes(guest, 2, 1), await writes(admin, 1, 2)],
        [ACCEPTED, REFUSED, forAdmin],
      );
    });
  }

  it('is held to every scope but {} when the caller passes no guards', async () => {
    const routes = [tickets, decorated(everyCustomer, adminsOnly), decorated(customers, adminsOnly)];
    const { guest } = await desk('sqlite', routes);
    assert.deepEqual([await writes(guest, 2, 2), await writes(guest, 2, 1)], [ACCEPTED, REFUSED]);
  });

  it('is free when the only scope is {}', async () => {
    const { guest } = await desk('sqlite', [tickets, decorated(everyCustomer, adminsOnly)]);
    assert.deepEqual([await writes(guest, 2, 1), await writes(guest, 2, 9)], [ACCEPTED, REFUSED]);
  });

  it("is shown to a guard as :id, in place of the written row's", async () => {
    const one = resource('/one', Customers, { scope: () => ({}), only: ['get'] });
    const first = decorated(
      one,
      authorize((_user, ctx) => ctx.params.id === '1'),
    );
    const site = await desk('sqlite', [tickets, first, customers]);
    await site.customers.create({ orgId: 1 });
    assert.deepEqual([await writes(site.guest, 2, 3), await writes(site.guest, 2, 1)], [REFUSED, ACCEPTED]);
  });
});

describeDatabases('Resources that are nested under one parameter', (kind) => {
  it('keep keys and includes under it', async () => {
    const { guest, ...site } = await desk(kind, [
      resource('/orgs/:orgId/customers', Customers, { include: ['tickets.customer'] }),
      resource('/orgs/:orgId/tickets', Tickets, { include: ['customer.tickets', 'watchers'] }),
      resource('/orgs/:orgId/first-ticket', Tickets, { single: true, include: ['customer'] }),
      resource('/orgs/:orgId/watchings', Watchings),
      resource('/orgs/:orgId/customers/:customerId/tickets', Tickets),
      resource('/tickets', Tickets, { include: ['customer'] }),
    ]);
    await site.tickets.create([
      { orgId: 2, customerId: 1 },
      { orgId: 1, customerId: 2 },
      { orgId: 2, customerId: 2 },
    ]);
    await site.watchings.create([1, 2].map((customerId) => ({ orgId: 2, ticketId: 1, customerId })));

    for (const [verb, path, json] of [
      ['post', '/orgs/2/tickets', {}],
      ['put', '/orgs/2/tickets/3', {}],
      ['patch', '/orgs/2/tickets/3', {}],
      ['post', '/orgs/2/watchings', { ticketId: 3 }],
    ]) {
      const send = (customerId) => guest[verb](path, { json: { ...json, customerId } });
      const [theirs, absent] = [await send(1), await send(9)];
      assert.deepEqual([theirs.status, theirs.text], [409, absent.text], `${verb} ${path}`);
      assert.ok((await send(2)).status < 300, `${verb} ${path}`);
    }
    assert.equal((await guest.put('/orgs/3/first-ticket', { json: { customerId: 1 } })).status, 409);
    assert.equal((await guest.post('/orgs/2/customers/1/tickets', { json: {} })).status, 409);
    assert.equal((await guest.put('/orgs/2/tickets/1', { json: { customerId: 1 } })).status, 200);

    const read = async (path) => (await guest.get(path)).json;
    const list = await read('/orgs/2/tickets?include=customer.tickets,watchers');
    assert.deepEqual([list[0].customer, idsOf(list[0].watchers)], [null, [2]]);
    assert.deepEqual(idsOf(list[1].customer.tickets), [3, 4]);
    assert.equal((await read('/orgs/2/tickets/1?include=customer')).customer, null);
    assert.equal((await read('/orgs/2/first-ticket?include=customer')).customer, null);
    assert.deepEqual(idsOf((await read('/orgs/2/customers/2?include=tickets')).tickets), [3, 4]);
    assert.equal((await read('/tickets/1?include=customer')).customer.id, 1);
  });
});

describe('A key in a path', () => {
  it('bounds no other level of a tree', async () => {
    const relations = { parent: belongsTo('nodes', 'parentId'), children: hasMany('nodes', 'parentId') };
    class Nodes extends Model('nodes', { parentId: field.int({ optional: true }) }, { relations }) {}
    const routes = [resource('/nodes/:parentId/children', Nodes, { include: ['parent', 'children'] })];
    const site = await start('sqlite', { modules: { nodes: Nodes }, routes });
    await site.nodes.create({});
    for (const parentId of [1, 2])
      assert.equal((await site.post(`/nodes/${parentId}/children`, { json: {} })).status, 201);
    const [{ parent, children }] = (await site.get('/nodes/1/children?include=parent,children')).json;
    assert.deepEqual([parent.id, idsOf(children)], [1, [3]]);
  });

  const uuid = '0190a1b2-c3d4-7e5f-8a9b-0c1d2e3f4a5b';
  const numerals = ['2e1', '020', '%2B20', '20.0', '%2020', '20%20', '0x14'];
  const spellings = {
    int: [field.int, 20, ['20', '%320'], numerals],
    bigint: [field.bigint, '20', ['20'], numerals],
    float: [field.float, 20, ['20'], numerals],
    decimal: [(more) => field.decimal({ precision: 4, scale: 2, ...more }), 20, ['20.00'], ['20', '2e1']],
    bool: [field.bool, true, ['true'], ['1', 'yes', 'TRUE']],
    uuid: [field.uuid, uuid, [uuid, uuid.toUpperCase()], [`%20${uuid}`]],
    dateOnly: [field.dateOnly, '2024-03-05', ['2024-03-05'], ['%202024-03-05', '2024-03-05T00:00:00Z']],
    date: [field.date, new Date(0), ['1970-01-01T00:00:00.000Z'], ['1970-01-01', '1970-01-01T01:00+01']],
  };
  for (const [kind, [makeField, value, accepted, refused]] of Object.entries(spellings)) {
    it(`has one spelling as a field.${kind}()`, async () => {
      class Things extends Model('things', { key: makeField({ unique: true }) }) {}
      const nested = class extends resource('/in/:key/things', Things, { live: true }) {
        @mapping('GET', ':id/row')
        async own(ctx) {
          ctx.body = await this.row(ctx);
        }
      };
      const routes = [
        nested,
        resource('/in/:key/one', Things, { single: true }),
        resource('/by', Things, { lookup: 'key' }),
      ];
      const site = await start('sqlite', { modules: { things: Things }, routes });
      await site.things.create({ key: value });
      const reads = (text) => [
        `/by/${text}`,
        ...['things', 'things/1', 'things/1/row', 'one'].map((rest) => `/in/${text}/${rest}`),
      ];
      for (const path of accepted.flatMap(reads)) assert.equal((await site.get(path)).status, 200, path);
      for (const text of refused) {
        for (const path of [...reads(text), `/in/${text}/things/live`])
          assert.equal((await site.get(path)).status, 404, path);
        assert.equal((await site.post(`/in/${text}/things`, { json: {} })).status, 404, text);
        for (const verb of ['put', 'patch', 'delete'])
          assert.equal((await site[verb](`/by/${text}`, { json: { key: value } })).status, 404, text);
      }
    });
  }

  it('has one spelling as an id', async () => {
    class Big extends Model('big', { note: field.text({ optional: true }) }, { id: field.bigint() }) {}
    const routes = [resource('/customers', Customers), resource('/big', Big)];
    const site = await start('sqlite', { modules: { ...modules, big: Big }, routes });
    await site.customers.create({ orgId: 1 });
    await site.big.create({});
    for (const base of ['/customers', '/big']) {
      const statusOf = async (id) => (await site.get(`${base}/${id}`)).status;
      assert.deepEqual(await Promise.all(['1', '01', '1e0'].map(statusOf)), [200, 404, 404]);
    }
  });
});

describe('A cache on a resource that restricts its rows', () => {
  const shared = cache({ shared: true });
  const read = async (who, path, headers = {}) => {
    const response = await who.get(path, { headers });
    const body = response.status === 200 ? idsOf([response.json].flat()).join() : response.status;
    return `${body}${response.headers['x-ravel-cache'] ? ' cached' : ''}`;
  };

  const restrictions = {
    'an owner': { owner: 'orgId' },
    'an async scope': { scope: async (ctx) => ({ orgId: ctx.state.user.id }) },
  };
  for (const [what, options] of Object.entries(restrictions)) {
    it(`keeps apart the callers of ${what}`, async () => {
      class Api extends resource('/customers', Customers, options) {
        @mapping('GET', ':id/row')
        async own(ctx) {
          ctx.body = await this.row(ctx);
        }
      }
      const single = resource('/customer', Customers, { ...options, single: true });
      const { admin, guest } = await desk('sqlite', [decorated(Api, shared), decorated(single, shared)]);
      for (const [path, forGuest] of [
        ['/customers', '2'],
        ['/customer', '2'],
        ['/customers/1', '404'],
        ['/customers/1/row', '404'],
      ]) {
        const answers = [await read(admin, path), await read(admin, path), await read(guest, path)];
        assert.deepEqual(answers, ['1', '1 cached', forGuest], path);
      }
    });
  }

  it('keeps apart anonymous callers, and is shared by those with one scope', async () => {
    const scope = (ctx) => ({ orgId: Number(ctx.get('x-org')) });
    const Api = resource('/customers', Customers, { scope });
    const site = await desk('sqlite', [
      decorated(Api, cache),
      decorated(resource('/shared', Customers, { scope }), shared),
    ]);
    const [one, two] = [{ 'x-org': '1' }, { 'x-org': '2' }];
    assert.deepEqual([await read(site, '/customers', one), await read(site, '/customers', two)], ['1', '2']);
    assert.deepEqual(
      [await read(site.admin, '/shared', one), await read(site.guest, '/shared', one)],
      ['1', '1 cached'],
    );
  });

  it('stores nothing for a scope that is known only inside the handler', async () => {
    const noteOrg = defineStep('org', { at: 'handler' }, () => (ctx, next) => {
      ctx.state.orgId = ctx.state.user.id;
      return next();
    });
    const late = (ctx) => (ctx.state.orgId ? { orgId: ctx.state.orgId } : {});
    const inTransaction = (ctx) => ctx.transaction.db.prepare('select ? as orgId').get(ctx.state.user.id);
    const { admin, guest } = await desk('sqlite', [
      decorated(resource('/late', Customers, { scope: late }), shared, noteOrg()),
      decorated(resource('/sql', Customers, { scope: inTransaction }), shared),
    ]);
    for (const path of ['/late', '/sql'])
      assert.deepEqual([await read(admin, path), await read(guest, path)], ['1', '2'], path);
  });

  it('has hits for a scope that compares with the present time', async () => {
    class Posts extends Model('posts', { at: field.date() }) {}
    const Api = resource('/posts', Posts, { scope: () => ({ at: { lte: new Date() } }) });
    const site = await start('sqlite', { modules: { posts: Posts }, routes: [decorated(Api, shared)] });
    await site.posts.create({ at: new Date(0) });
    assert.equal(await read(site, '/posts'), '1');
    const firstReadAt = Date.now();
    await until(() => Date.now() > firstReadAt);
    assert.equal(await read(site, '/posts'), '1 cached');
  });
});

describe('An owner resource', () => {
  it('says what it needs of a user who has no id', async () => {
    const site = await desk('sqlite', [resource('/customers', Customers, { owner: 'orgId', live: true })]);
    site.users.set(2, { name: 'no id' });
    const lines = captureLogs(site.app, 'error');
    assert.equal((await site.guest.get('/customers')).status, 500);
    assert.equal((await site.guest.post('/customers', { json: {} })).status, 500);
    assert.equal((await follow({ ...site, jar: site.guest.jar }, '/customers/live')).status, 500);
    assert.equal(lines.length, 3);
    for (const line of lines)
      assert.match(JSON.stringify(line), /'owner' option.*needs ctx\.state\.user\.id.*has no 'id'/);
  });
});
