import assert from 'node:assert/strict';
import { runNode } from '../../support/run';

/** The storage belongs to the process, and stays on once any test has used a context. So each case has a process. */
async function printedBy(script) {
  const { stdout, stderr } = await runNode([
    '--input-type=module',
    '--eval',
    `
    import { AsyncLocalStorage } from 'node:async_hooks';
    import Ravel from 'ravel';
    import sinon from 'sinon';

    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const disable = sinon.spy(AsyncLocalStorage.prototype, 'disable');
    const disablings = () => (disable.resetHistory(), clock.tick(1000), disable.callCount);
    const gate = (open) => Object.assign(new Promise((resolve) => (open = resolve)), { open });
    class Provider extends Ravel.DatabaseProvider {
      async getTransactionConnection() { return 'connection'; }
      async exitTransaction() {}
      async enterSavepoint() {}
      async exitSavepoint() {}
    }
    const app = new Ravel().set('log level', 'none');
    new Provider(app, 'a');
    const { db } = await app.init();
    ${script}`,
  ]);
  assert.equal(stderr, '');
  return stdout.trim().split('\n');
}

describe("the unit of work's storage", () => {
  it('is turned off only once a left-over scope has ended', async () => {
    const lines = await printedBy(`
      for (const propagation of ['join', 'savepoint', 'new']) {
        const [started, resumed] = [gate(), gate()];
        let leftOver;
        await db.scoped(() => {
          leftOver = db.scoped({ propagation }, () => (started.open(), resumed));
          return started.then(() => Promise.reject(new Error('Failed.')));
        }).catch(() => {});
        const whileRunning = disablings();
        resumed.open();
        await leftOver.catch(() => {});
        console.log(propagation, whileRunning, disablings(), await db.scoped(async () => (await 0, db.current())));
      }`);
    assert.deepEqual(lines, ['join 0 1 connection', 'savepoint 0 1 connection', 'new 0 1 connection']);
  });

  it('stays on for a context value that work which nobody awaits may still read', async () => {
    const lines = await printedBy(`
      const [locale, resumed] = [Ravel.defineContext('locale'), gate()];
      const reading = locale.run('de', () => resumed.then(() => locale.current));
      await db.scoped(() => {});
      console.log(disablings());
      resumed.open();
      console.log(await reading);`);
    assert.deepEqual(lines, ['0', 'de']);
  });
});
