// What a tenant may do in the property test of isolation. To cover a new feature, add its operations here.
//
// An operation gets the site, and its arguments: `word` and `otherWord` from a few that both tenants use, and
// `ids`, with an id for each table that may be the caller's, the other tenant's or nobody's. It runs in its
// tenant, and returns what the tenant sees, under the name of its table, so that ids can be told apart.
import { attach, detach, eachRow, increment, updateWhere } from 'ravel/models';
import { currentTenant } from 'ravel/tenancy';
import { nextOf } from '../support';
import { Customers, from, served, Tickets } from './desk';

export const routes = [
  served('/tickets', Tickets, { include: ['customer', 'tags', 'agent.tickets'] }),
  served('/customers', Customers, { lookup: 'email' }),
  served('/by/:customerId/tickets', Tickets),
];

/** Sends a request for the current tenant. A refusal is thrown. */
async function send(site, verb, path, json = undefined) {
  const response = await site[verb](path, from(currentTenant(), json));
  if (response.status < 400) return response;
  throw Object.assign(new Error(response.text), { code: response.status });
}

const bodyOf = async (...request: Parameters<typeof send>) => (await send(...request)).json;

async function collect(rows) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}

export const operations: Record<string, Record<string, (site, args) => Promise<unknown>>> = {
  customers: {
    create: ({ customers }, { word }) => customers.create({ email: word }),
    upsert: ({ customers }, { word }) =>
      customers.create({ email: word, points: 5 }, { onConflict: ['email'] }),
    'upsert a list': ({ customers }, { word, otherWord }) =>
      customers.create([{ email: word }, { email: otherWord, points: 7 }], { onConflict: ['email'] }),
    find: ({ customers }, { word }) => customers.find({ email: word }),
    'list with counts': ({ customers }) =>
      customers.list({ withCount: ['tickets'], include: { tickets: { limit: 1, sort: '-subject' } } }),
    update: ({ customers }, { ids, word }) => customers.update(ids.customers, { email: word }),
    increment: ({ customers }) => updateWhere(customers, {}, { points: increment(1) }),
    delete: ({ customers }, { ids }) => customers.delete(ids.customers),
    'GET by a unique field': (site, { word }) => bodyOf(site, 'get', `/customers/${word}`),
  },
  tickets: {
    create: ({ tickets }, { ids, word }) =>
      tickets.create({ subject: word, customerId: ids.customers, agentId: ids.agents }),
    'create a list': ({ tickets }, { ids, word }) =>
      tickets.create([{ subject: word }, { subject: word, parentId: ids.tickets }]),
    'create with pairs': ({ tickets }, { ids, word }) =>
      tickets.create({ subject: word, tags: attach([ids.tags]) }),
    get: ({ tickets }, { ids }) => tickets.get(ids.tickets, { include: ['customer', 'tags', 'parent'] }),
    lock: ({ app, tickets }, { ids }) => app.db.scoped(() => tickets.get(ids.tickets, { lock: true })),
    list: ({ tickets }, { ids, word }) =>
      tickets.list({ where: { $or: [{ id: ids.tickets }, { $not: { subject: word } }] }, withDeleted: true }),
    page: ({ tickets }) => tickets.list({ sort: '-subject', limit: 2, offset: 1, select: ['subject'] }),
    count: ({ tickets }, { word }) => tickets.count({ agent: { tickets: { some: { subject: word } } } }),
    eachRow: ({ tickets }) => collect(eachRow(tickets, { include: ['agent.tickets'] })),
    update: ({ tickets }, { ids }) => tickets.update(ids.tickets, { customerId: ids.customers }),
    updateWhere: ({ tickets }, { ids, word }) =>
      updateWhere(tickets, { subject: word }, { customerId: ids.customers }),
    'updateWhere by a relation': ({ tickets }, { word, otherWord }) =>
      updateWhere(tickets, { tags: { none: { name: word } } }, { subject: otherWord }),
    attach: ({ tickets }, { ids }) => tickets.update(ids.tickets, { tags: attach([ids.tags]) }),
    detach: ({ tickets }, { ids }) => tickets.update(ids.tickets, { tags: detach() }),
    delete: ({ tickets }, { ids }) => tickets.delete(ids.tickets),
    restore: ({ tickets }, { ids }) => tickets.restore(ids.tickets),
    deleteWhere: ({ tickets }, { word }) => tickets.deleteWhere({ subject: word }),
    'query with a join': ({ tickets }) =>
      tickets.query
        .selectFrom('tickets')
        .leftJoin('customers', 'customers.email', 'tickets.subject')
        .select(['tickets.id', 'customers.id as customerId'])
        .orderBy('tickets.id')
        .execute(),
    'query to update': async ({ tickets }, { ids, word }) => {
      const update = tickets.query
        .updateTable('tickets')
        .set({ subject: word })
        .where('id', '=', ids.tickets);
      return (await update.executeTakeFirst()).numUpdatedRows;
    },
    'query to insert': async ({ tickets }, { ids, word }) => {
      const insert = tickets.query.insertInto('tickets').values({ subject: word, customerId: ids.customers });
      return (await insert.executeTakeFirst()).numInsertedOrUpdatedRows;
    },
    'GET a row': (site, { ids }) => bodyOf(site, 'get', `/tickets/${ids.tickets}?include=customer,tags`),
    'GET two pages': async (site) => {
      const first = await send(site, 'get', '/tickets?limit=1&count=true&sort=subject&include=agent.tickets');
      const second = nextOf(first) && (await bodyOf(site, 'get', nextOf(first)));
      return [first.headers['x-total-count'], first.json, second];
    },
    'GET under a path': (site, { ids }) => bodyOf(site, 'get', `/by/${ids.customers}/tickets`),
    'POST under a path': (site, { ids, word }) =>
      bodyOf(site, 'post', `/by/${ids.customers}/tickets`, { subject: word, orgId: 1 }),
    PUT: (site, { ids, word }) => bodyOf(site, 'put', `/tickets/${ids.tickets}`, { subject: word, orgId: 2 }),
    PATCH: (site, { ids }) => bodyOf(site, 'patch', `/tickets/${ids.tickets}`, { customerId: ids.customers }),
    DELETE: (site, { ids }) => send(site, 'delete', `/tickets/${ids.tickets}`).then(({ status }) => status),
  },
  tags: {
    upsert: ({ tags }, { ids, word }) =>
      tags.create({ name: word, agentId: ids.agents }, { onConflict: ['name'] }),
    deleteWhere: ({ tags }, { word }) => tags.deleteWhere({ name: word }),
  },
  agents: {
    list: ({ agents }) =>
      agents.list({ include: ['tickets', 'skills', 'ownTag'], withCount: ['tickets', 'skills'] }),
    count: ({ agents }, { word }) =>
      agents.count({ $or: [{ skills: { some: { name: word } } }, { ownTag: { name: word } }] }),
    every: ({ agents }, { word }) => agents.count({ tickets: { every: { subject: word } } }),
    attach: ({ agents }, { ids }) => agents.update(ids.agents, { skills: attach([ids.tags]) }),
    detach: ({ agents }, { ids }) => agents.update(ids.agents, { skills: detach([ids.tags]) }),
    'query to delete pairs': async ({ agents }) =>
      (await agents.query.deleteFrom('skills').executeTakeFirst()).numDeletedRows,
    'detach all': ({ agents }, { ids }) => agents.update(ids.agents, { skills: detach() }),
  },
};
