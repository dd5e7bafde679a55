import assert from 'node:assert/strict';
import { field, Model } from 'ravel/models';
import { acrossTenants, withTenant } from 'ravel/tenancy';
import { follow } from '../../models/support';
import { Agents, from, served, startDesk } from '../../models/tenants/desk';
import { until } from '../../support/wait';

describe("a tenant's live list of a Model without tenant", () => {
  it('has every change to shared rows, whoever wrote it', async () => {
    const site = await startDesk('sqlite', { routes: [served('/agents', Agents, { live: true })] });
    const stream = await follow(site, '/agents/live', from(1).headers);
    await site.agents.create({ name: 'by none' });
    await withTenant(2, () => site.agents.create({ name: 'by 2' }));
    await withTenant(1, () => site.agents.create({ name: 'by 1' }));
    await until(() => stream.text.includes('by 1'));
    assert.deepEqual(
      stream.events.map(([, row]) => row.name),
      ['by none', 'by 2', 'by 1'],
    );
  });

  it("has only its own pairs, and begins again when a pair's tenant is unknown", async () => {
    class Taggings extends Model('taggings', { ticketId: field.int(), tagId: field.int() }) {}
    const routes = [served('/pairs', Taggings, { live: true })];
    const site = await startDesk('sqlite', { modules: { taggings: Taggings }, routes });
    const first = await follow(site, '/pairs/live', from(1).headers);
    const second = await follow(site, '/pairs/live', from(2).headers);
    await withTenant(2, () => site.taggings.create({ ticketId: 2, tagId: 2 }));
    await until(() => second.events.length === 1);
    assert.equal(first.isClosed, false);
    await acrossTenants(() => site.taggings.create({ ticketId: 1, tagId: 1 }));
    await until(() => first.isClosed && second.isClosed, 3000);
    assert.deepEqual([first.events.length, second.events.length], [0, 1]);
  });
});
