import assert from 'node:assert/strict';
import { DatabaseProvider, Module, decorate, postlisten, prelisten } from 'ravel';
import sinon from 'sinon';
import { createApp } from '../support/app';

describe("an app's listeners", () => {
  it('can be added, counted and removed as on an EventEmitter', async () => {
    const app = createApp();
    const [first, second] = [sinon.spy(), sinon.spy()];
    assert.equal(app.addListener('a', first).addListener('a', second).once('b', first), app);
    assert.deepEqual([app.listenerCount('a'), app.listenerCount('c'), app.eventNames()], [2, 0, ['a', 'b']]);
    await app.removeListener('a', first).emit('a', 7);
    assert.deepEqual([first.args, second.args], [[], [[7]]]);
    assert.deepEqual(app.removeAllListeners('a').eventNames(), ['b']);
    assert.deepEqual(app.removeAllListeners().eventNames(), []);
  });

  it("start providers and @prelisten on emit('pre listen'), once, and stop them on emit('end')", async () => {
    const calls = [];
    class Provider extends DatabaseProvider {
      prelisten() {
        calls.push('provider');
      }
      end() {
        calls.push('end');
      }
    }
    class Hooks extends Module {
      early() {
        calls.push('prelisten');
      }
      late() {
        calls.push('postlisten');
      }
    }
    decorate(Hooks, [], { early: [prelisten], late: [postlisten] });
    const start = async () => {
      const app = await createApp({
        modules: { hooks: Hooks },
        setup: (app) => new Provider(app, 'db'),
      }).init();
      await app.emit('pre listen');
      assert.deepEqual([calls.splice(0), app.listening], [['provider', 'prelisten'], false]);
      return app;
    };
    await (await start()).emit('end');
    assert.deepEqual(calls.splice(0), ['end']);
    await (await start()).listen();
    assert.deepEqual(calls, ['postlisten']);
  });
});
