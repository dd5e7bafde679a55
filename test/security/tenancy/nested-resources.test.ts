import assert from 'node:assert/strict';
import { belongsTo, field, Model } from 'ravel/models';
import { served, startDesk } from '../../models/tenants/desk';
import { captureLogs } from '../../support/app';

describe("a resource below a tenant's row", () => {
  it('is warned of at start if its own Model has no tenant', async () => {
    const fields = { orgId: field.int(), ticketId: field.int() };
    const relations = { ticket: belongsTo('tickets', 'ticketId') };
    class Comments extends Model('comments', fields, { relations }) {}
    class Notes extends Model('notes', fields, { relations, tenant: 'orgId' }) {}
    let lines;
    await startDesk('sqlite', {
      modules: { comments: Comments, notes: Notes },
      routes: [served('/tickets/:ticketId/comments', Comments), served('/tickets/:ticketId/notes', Notes)],
      params: { 'log level': 'warn' },
      setup: (app) => (lines = captureLogs(app, 'warn')),
    });
    const warnings = lines
      .map((line) => JSON.stringify(line))
      .filter((line) => line.includes('has no tenant'));
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /'comments' below a tenant's row of 'tickets'/);
  });
});
