// Mistakes that show another organisation's data in an app which writes the tenant's condition by hand.
import assert from 'node:assert/strict';
import { before as runBefore, cache, decorate, mapping } from 'ravel';
import { belongsTo, field, Model, ModelResource, updateWhere } from 'ravel/models';
import { acrossTenants, tenant, withTenant } from 'ravel/tenancy';
import { until } from '../../support/wait';
import { follow, nextOf, resource } from '../support';
import { Agents, byHeader, from, served, startDesk, Tickets } from './desk';

const subjectsOf = ({ json }) => json.map(({ subject }) => subject);
const deskWith = (...routes) => startDesk('sqlite', { routes });

describe("another tenant's data stays hidden", () => {
  it('when a path parameter is misnamed, or names that tenant', async () => {
    const site = await deskWith(served('/a/:org/tickets', Tickets), served('/b/:orgId/tickets', Tickets));
    assert.deepEqual(subjectsOf(await site.get('/a/1/tickets', from(2))), ['of 2']);
    assert.deepEqual(subjectsOf(await site.get('/b/1/tickets', from(2))), []);
    assert.equal((await site.post('/b/1/tickets', from(2, { subject: 'x' }))).status, 403);
    assert.equal((await site.post('/b/2/tickets', from(2, { subject: 'x' }))).status, 201);
  });

  it("when an override passes the path's id, or the whole body, to the Model", async () => {
    @byHeader
    class Api extends ModelResource(Tickets) {
      constructor() {
        super('/tickets');
      }
      @mapping('POST', ':id/change')
      change(ctx) {
        return this.model.update(ctx.params.id, ctx.request.body);
      }
    }
    const site = await deskWith(Api);
    assert.equal((await site.post('/tickets/1/change', from(2, { subject: 'x' }))).status, 404);
    assert.equal((await site.post('/tickets/2/change', from(2, { orgId: 1 }))).status, 403);
    assert.deepEqual(
      await withTenant(1, async () => (await site.tickets.list()).map(({ subject }) => subject)),
      ['of 1'],
    );
  });

  it('when a key leads to a Model that has no resource', async () => {
    const site = await deskWith(served('/tickets', Tickets, { include: ['customer'] }));
    const answerTo = async (customerId) => {
      const { status, text } = await site.patch('/tickets/2', from(2, { customerId }));
      return [status, text];
    };
    assert.equal((await answerTo(1))[0], 409);
    assert.deepEqual(await answerTo(1), await answerTo(99));
  });

  it('when a cache is shared', async () => {
    const site = await deskWith(decorate(resource('/tickets', Tickets), [byHeader, cache({ shared: true })]));
    for (const org of [1, 2, 1])
      assert.deepEqual(subjectsOf(await site.get('/tickets', from(org))), [`of ${org}`]);
  });

  it('when comments are nested under a ticket that the caller may not see', async () => {
    class Comments extends Model(
      'comments',
      { orgId: field.int(), ticketId: field.int(), text: field.text() },
      { tenant: 'orgId', relations: { ticket: belongsTo('tickets', 'ticketId') } },
    ) {}
    const routes = [served('/tickets/:ticketId/comments', Comments)];
    const site = await startDesk('sqlite', { modules: { comments: Comments }, routes });
    assert.equal((await site.post('/tickets/1/comments', from(1, { text: 'private' }))).status, 201);
    assert.deepEqual((await site.get('/tickets/1/comments', from(2))).json, []);
    assert.equal((await site.post('/tickets/1/comments', from(2, { text: 'x' }))).status, 409);
  });

  it('when a shared Model offers an include', async () => {
    const site = await deskWith(served('/agents', Agents, { include: ['tickets.customer'] }));
    const { json } = await site.get('/agents/1?include=tickets.customer', from(2));
    assert.deepEqual(
      json.tickets.map(({ customer }) => customer.token),
      ['token 2'],
    );
  });

  it('when a route has no @tenant, or that finds none', async () => {
    const site = await deskWith(
      resource('/bare', Tickets, { live: true }),
      served('/tickets', Tickets, { live: true }),
    );
    const statuses = [];
    for (const path of ['/bare', '/bare/1', '/bare/live', '/tickets', '/tickets/1', '/tickets/live'])
      statuses.push((await site.get(path)).status);
    assert.deepEqual(statuses, [500, 500, 500, 403, 403, 403]);
  });

  it("when a client sends that tenant's id, cursor or ETag", async () => {
    const site = await deskWith(served('/tickets', Tickets));
    assert.equal((await site.post('/tickets', from(1, { subject: 'more', orgId: 'any' }))).json.orgId, 1);
    assert.equal((await site.put('/tickets/2', from(2, { subject: 'of 2', orgId: 1 }))).json.orgId, 2);
    const next = nextOf(await site.get('/tickets?limit=1', from(1)));
    assert.deepEqual(subjectsOf(await site.get(next, from(2))), ['of 2']);
    const { etag } = (await site.get('/tickets/1', from(1))).headers;
    const headers = { 'x-org': '2', 'if-match': etag, 'if-none-match': etag };
    for (const verb of ['get', 'delete'])
      assert.equal((await site[verb]('/tickets/1', { headers })).status, 404);

    const { components, paths } = site.app.openapi();
    assert.equal(components.schemas.TicketsRow.properties.orgId.readOnly, true);
    const { properties } = paths['/tickets'].post.requestBody.content['application/json'].schema;
    assert.deepEqual(['subject' in properties, 'orgId' in properties], [true, false]);
  });
});

describe("a tenant's live list", () => {
  async function listen() {
    const forStaff = decorate(resource('/all', Tickets, { live: true }), [tenant(false)], {
      live: [runBefore((_ctx, next) => acrossTenants(next))],
    });
    const site = await deskWith(served('/tickets', Tickets, { live: true }), forStaff);
    const open = (org) => follow(site, '/tickets/live', from(org).headers);
    return { site, streams: [await open(1), await open(2), await follow(site, '/all/live')] };
  }

  it('has its own rows, whoever wrote them', async () => {
    const { site, streams } = await listen();
    await withTenant(1, () => site.tickets.create({ subject: 'new' }));
    await acrossTenants(async () => {
      await site.tickets.update(3, { orgId: 2, subject: 'moved' });
      await updateWhere(site.tickets, { id: { lt: 3 } }, { subject: 'last' });
    });
    const heard = () =>
      streams.map(({ events }) => events.map(([type, row]) => `${type} ${row.id} ${row.subject}`));
    await until(() => heard().flat().length >= 10);
    assert.deepEqual(heard(), [
      ['created 3 new', 'deleted 3 new', 'updated 1 last'],
      ['created 3 moved', 'updated 2 last'],
      ['created 3 new', 'deleted 3 new', 'created 3 moved', 'updated 1 last', 'updated 2 last'],
    ]);
  });

  it("begins again for its own cascades and those of shared rows, but not for another tenant's", async () => {
    const { site, streams } = await listen();
    const [first, second, all] = streams;
    await withTenant(1, () => site.customers.delete(1));
    await until(() => first.isClosed && all.isClosed);
    await withTenant(2, () => site.tickets.create({ subject: 'still heard' }));
    await until(() => second.events.length === 1);
    await withTenant(1, () => site.agents.delete(1));
    await until(() => second.isClosed);
  });
});
