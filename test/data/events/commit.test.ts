import assert from 'node:assert/strict';
import { DatabaseProvider, Module, transaction } from 'ravel';
import { serveOne } from '../../support/app';
import { gate } from '../../support/wait';

/** A site whose handler runs in a transaction. `steps` lists commits, rollbacks and events heard. */
async function transacting(handler, { params = {}, failsToCommit = false } = {}) {
  const steps = [];
  class Provider extends DatabaseProvider {
    getTransactionConnection = async () => ({});
    async exitTransaction(_, shouldCommit) {
      if (shouldCommit && failsToCommit) throw new Error('commit failed');
      steps.push(shouldCommit ? 'commit' : 'rollback');
    }
  }
  class Outside extends Module {}
  const site = await serveOne('POST', handler, {
    decorators: [transaction],
    modules: { outside: Outside },
    params,
    setup: (app) => new Provider(app, 'db'),
  });
  const { events, db } = site.app.resolve(Outside);
  events.on('a', (payload) => steps.push(payload));
  return { ...site, steps, events, db };
}

function emitTwo() {
  this.events.emit('a', 1);
  this.events.emit('a', 2);
}

describe('events and the commit', () => {
  it('delivers in order, after the commit and before the response', async () => {
    const site = await transacting(emitTwo);
    await site.post('/x');
    assert.deepEqual(site.steps, ['commit', 1, 2]);
  });

  it('drops events on a rollback', async () => {
    const site = await transacting(function () {
      emitTwo.call(this);
      throw new Error('no');
    });
    await site.post('/x');
    assert.deepEqual(site.steps, ['rollback']);
  });

  it("drops events when the commit fails, and under 'always rollback transactions'", async () => {
    for (const options of [{ failsToCommit: true }, { params: { 'always rollback transactions': true } }]) {
      const site = await transacting(emitTwo, options);
      await site.post('/x');
      assert.deepEqual(
        site.steps.filter((step) => step !== 'rollback'),
        [],
      );
    }
  });

  it('broadcasts the payload as it was when emitted', async () => {
    const site = await transacting(function () {
      const order = { state: 'placed' };
      this.events.emit('b', order);
      order.state = 'changed';
    });
    site.events.on('b', (order) => site.steps.push(order), { broadcast: true });
    await site.post('/x');
    assert.deepEqual(site.steps, ['commit', { state: 'placed' }]);
  });

  it('reaches a listener that subscribed between the emit and the commit', async () => {
    const site = await transacting(function () {
      this.events.emit('b', 'late');
      this.events.on('b', (payload) => site.steps.push(payload), { broadcast: true });
    });
    await site.post('/x');
    assert.deepEqual(site.steps, ['commit', 'late']);
  });

  it('runs listeners outside the transaction, and does not hold the response for them', async () => {
    const site = await transacting(emitTwo);
    const [release, inside] = [gate(), []];
    site.events.on('a', async () => {
      try {
        inside.push(site.db.current());
      } catch {
        inside.push('none');
      }
      await release;
    });
    assert.equal((await site.post('/x')).status, 204);
    release.open();
    assert.deepEqual(inside, ['none', 'none']);
  });
});
