import assert from 'node:assert/strict';
import { serve } from '../support/app';
import { startReplica } from '../support/replica';
import { failureOf, isListening, until } from '../support/wait';

const SLOW_ROUTE = `
  class Slow extends Ravel.Routes {
    constructor() { super('/'); }
    async slow() {
      report('entered');
      await new Promise((resolve) => process.once('SIGUSR2', resolve));
      return 'finished';
    }
  }
  app.routes(Ravel.decorate(Slow, [], { slow: [Ravel.mapping('GET', 'slow')] }));
  app.on('end', () => report('end'));`;

const handlers = () => [process.listenerCount('SIGTERM'), process.listenerCount('SIGINT')];

/** Starts the slow request, and sends the signal while it is under way. */
async function interrupt(replica, signal) {
  const request = replica.get('/slow');
  request.catch(() => {});
  await until(() => replica.reports.includes('entered'));
  replica.child.kill(signal);
  await until(async () => !(await isListening(replica.port)));
  return { request };
}

describe('signals', () => {
  for (const signal of ['SIGTERM', 'SIGINT']) {
    it(`${signal} lets a request finish, and the process exits with 0`, async () => {
      const replica = await startReplica(SLOW_ROUTE);
      const { request } = await interrupt(replica, signal);
      replica.child.kill('SIGTERM');
      const { code } = await replica.stop('SIGUSR2');
      assert.deepEqual([code, (await request).text, replica.reports], [0, 'finished', ['entered', 'end']]);
    });
  }

  it('exits with 0 in spite of a stuck handler and a stray timer', async () => {
    const replica = await startReplica(`${SLOW_ROUTE} setInterval(() => {}, 1000);`, {
      params: { 'shutdown timeout': 50 },
    });
    const { request } = await interrupt(replica, 'SIGTERM');
    assert.equal((await replica.exited).code, 0);
    assert.equal((await failureOf(() => request)).code, 'ECONNRESET');
    assert.deepEqual(replica.reports, ['entered', 'end']);
  });

  it('exits at once when Ctrl-C is pressed again', async () => {
    const replica = await startReplica(SLOW_ROUTE, { params: { 'shutdown timeout': 60_000 } });
    await interrupt(replica, 'SIGINT');
    await until(() => !replica.child.kill('SIGINT'));
    assert.equal((await replica.exited).code, 130);
  });

  it('closes every app of the process before it exits', async () => {
    const replica = await startReplica(`${SLOW_ROUTE}
      const other = new Ravel().set('port', 0).set('host', '127.0.0.1').set('log level', 'none');
      other.on('end', () => report('other ends'));
      app.on('pre listen', () => other.start());`);
    const { request } = await interrupt(replica, 'SIGTERM');
    await until(() => replica.reports.includes('other ends'));
    assert.equal((await replica.stop('SIGUSR2')).code, 0);
    assert.equal((await request).text, 'finished');
  });

  it("leaves signals alone when 'handle signals' is off", async () => {
    const replica = await startReplica(SLOW_ROUTE, { params: { 'handle signals': false } });
    assert.equal((await replica.stop()).signal, 'SIGTERM');
    assert.deepEqual(replica.reports, []);
  });

  it('shares one handler among many apps, and removes it with the last', async () => {
    const before = handlers();
    const sites = await Promise.all(Array.from({ length: 12 }, () => serve()));
    await Promise.all(sites.slice(1).map(({ app }) => app.close()));
    assert.deepEqual(
      handlers(),
      before.map((count) => count + 1),
    );
    await sites[0].app.close();
    assert.deepEqual(handlers(), before);
  });
});
