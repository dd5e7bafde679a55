// A help desk that several organisations share.
import { decorate } from 'ravel';
import { belongsTo, field, hasMany, hasOne, manyToMany, Model } from 'ravel/models';
import { tenant, withTenant } from 'ravel/tenancy';
import { failureOf } from '../../support/wait';
import { resource, start } from '../support';

const orgId = field.int({ column: 'org' });

export class Customers extends Model(
  'customers',
  {
    orgId,
    email: field.string({ unique: true }),
    token: field.string({ unique: 'global', optional: true }),
    points: field.int({ default: 0 }),
  },
  { tenant: 'orgId', relations: { tickets: hasMany('tickets', 'customerId') } },
) {}

export class Tickets extends Model(
  'tickets',
  {
    orgId,
    subject: field.string(),
    customerId: field.int({ optional: true }),
    agentId: field.int({ optional: true }),
    parentId: field.int({ optional: true }),
  },
  {
    tenant: 'orgId',
    softDelete: true,
    relations: {
      customer: belongsTo('customers', 'customerId', { onDelete: 'cascade' }),
      agent: belongsTo('agents', 'agentId', { onDelete: 'cascade' }),
      parent: belongsTo('tickets', 'parentId', { onDelete: 'set null' }),
      tags: manyToMany('tags', { through: 'taggings', from: 'ticketId', to: 'tagId' }),
    },
  },
) {}

export class Tags extends Model(
  'tags',
  { orgId, name: field.string({ unique: true }), agentId: field.int({ optional: true }) },
  { tenant: 'orgId' },
) {}

/** Agents work for every organisation. */
export class Agents extends Model(
  'agents',
  { name: field.string() },
  {
    relations: {
      tickets: hasMany('tickets', 'agentId'),
      ownTag: hasOne('tags', 'agentId'),
      skills: manyToMany('tags', { through: 'skills', from: 'agentId', to: 'tagId' }),
    },
  },
) {}

export const modules = { customers: Customers, tickets: Tickets, tags: Tags, agents: Agents };

export const byHeader = tenant((ctx) => ctx.get('x-org'));

/** A resource whose tenant is in the header `x-org`. */
export const served = (path, Served, options = undefined) =>
  decorate(resource(path, Served, options), [byHeader]);

/** The options of a request from an organisation. */
export const from = (org, json = undefined) => ({ headers: { 'x-org': String(org) }, json });

/** A started desk with one agent, where organisations 1 and 2 each have the customer, tag and ticket of their own number. */
export async function startDesk(where, parts = {}) {
  const site = await start(where, { ...parts, modules: { ...modules, ...parts['modules'] } });
  await site.agents.create({ name: 'Kim' });
  for (const org of [1, 2]) {
    await withTenant(org, async () => {
      await site.customers.create({ email: 'same@example.com', token: `token ${org}` });
      await site.tags.create({ name: 'urgent' });
      await site.tickets.create({ subject: `of ${org}`, customerId: org, agentId: 1 });
    });
  }
  return site;
}

/** All that a caller can tell from an error. */
export const outlineOf = ({ code, message, errors, cause }) => ({ code, message, errors, hasCause: !!cause });

export const refusal = async (work) => outlineOf(await failureOf(work));
