import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Module, decorate, on } from 'ravel';
import { captureLogs, createApp, serve } from '../../support/app';
import { gate, until } from '../../support/wait';

class Emitter extends Module {}

async function start(modules = {}) {
  const { app } = await serve({ modules: { emitter: Emitter, ...modules } });
  return { app, events: app.resolve(Emitter).events, heard: [] };
}

describe('events in one process', () => {
  it('gives local listeners the payload itself, and each broadcast listener a JSON copy', async () => {
    const { events, heard } = await start();
    const payload = { at: new Date(0), list: [1] };
    events.on('a', (each) => each.list.push('spoiled'), { broadcast: true });
    events.on('a', (each) => heard.push(each), { broadcast: true });
    events.on('a', (each) => heard.push(each));
    assert.equal(events.emit('a', payload), undefined);
    assert.deepEqual(heard[0], { at: '1970-01-01T00:00:00.000Z', list: [1] });
    assert.equal(heard[1], payload);
  });

  it('carries empty payloads, and takes any name', async () => {
    const { events, heard } = await start();
    const payloads = [undefined, null, '', 0, false];
    events.emit('error', 'nobody listens');
    events.on('__proto__', (each) => heard.push(each), { broadcast: true });
    for (const payload of payloads) events.emit('__proto__', payload);
    assert.deepEqual(heard, payloads);
  });

  it('calls an @on method with its instance, for each name stacked on it', async () => {
    class Counter {
      seen = [];
      @on('a') @on('b') note(payload) {
        this.seen.push(payload);
      }
    }
    const { app, events } = await start({ counter: Counter });
    for (const name of ['a', 'b', 'c']) events.emit(name, name);
    assert.deepEqual(app.resolve(Counter).seen, ['a', 'b']);
  });

  it("calls an override once, though it repeats its parent's @on", async () => {
    const heard = [];
    class Parent extends Module {
      @on('a') @on('b') note(payload) {
        heard.push(`parent ${payload}`);
      }
    }
    class Child extends Parent {
      note(payload) {
        heard.push(`child ${payload}`);
      }
    }
    const { events } = await start({ child: decorate(Child, [], { note: [on('a')] }) });
    for (const name of ['a', 'b']) events.emit(name, name);
    assert.deepEqual(heard, ['child a', 'child b']);
  });

  it('unsubscribes one subscription, even in the middle of an event', async () => {
    const { events, heard } = await start();
    const note = (payload) => heard.push(payload);
    events.on('a', () => off());
    const off = events.on('a', note);
    const offOther = events.on('a', note, { broadcast: true });
    events.emit('a', 1);
    events.emit('a', 2);
    offOther();
    events.emit('a', 3);
    assert.deepEqual(heard, [1, 2]);
  });

  it('logs a failing listener, and calls the others', async () => {
    class Broken extends Module {
      @on('a') throws() {
        throw new Error('at once');
      }
      @on('a') async rejects() {
        throw new Error('later');
      }
    }
    const { app, events, heard } = await start({ broken: Broken });
    const logs = captureLogs(app, 'error');
    events.on('a', (each) => heard.push(each));
    events.emit('a', 1);
    await until(() => logs.length === 2);
    assert.deepEqual(heard, [1]);
    assert.deepEqual(
      logs.map(({ name, message }) => `${name}: ${message}`),
      [
        "broken: @on on Broken.throws failed on event 'a': Error: at once",
        "broken: @on on Broken.rejects failed on event 'a': Error: later",
      ],
    );
  });

  it('keeps a payload with no JSON form for local listeners, and warns once', async () => {
    const { app, events, heard } = await start();
    const logs = captureLogs(app, 'warn');
    events.on('a', (each) => heard.push(each));
    events.on('a', () => heard.push('broadcast'), { broadcast: true });
    events.emit('a', 1n);
    events.emit('a', 2n);
    assert.deepEqual(heard, [1n, 2n]);
    assert.equal(logs.length, 1);
    assert.match(logs[0].message, /'a' reaches no broadcast listener/);
  });

  it('lets every listener hear the order of emitting, when listeners emit too', async () => {
    const { events } = await start();
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof({ maxDepth: 4 }, fc.constant([]), fc.array(tie('tree'), { maxLength: 3 })),
    }));
    const property = fc.property(tree, (root) => {
      const [emitted, heard] = [[], []];
      const emit = (children) => events.emit('a', { id: emitted.push(emitted.length) - 1, children });
      const offs = [
        events.on('a', ({ children }) => children.forEach(emit)),
        events.on('a', ({ id }) => heard.push(id)),
      ];
      emit(root);
      for (const off of offs) off();
      assert.deepEqual(heard, emitted);
    });
    fc.assert(property, { seed: 11 });
  });

  it('stops listeners that emit in a circle', async () => {
    const { app, events, heard } = await start();
    const logs = captureLogs(app, 'error');
    events.on('a', () => [events.emit('a'), events.emit('a')]);
    events.on('b', (each) => heard.push(each));
    events.emit('a');
    events.emit('b', 'still works');
    assert.match(logs[0].message, /emit in a circle/);
    assert.deepEqual(heard, ['still works']);
  });

  it('makes close() wait for a listener and for those it sets off, and is silent afterwards', async () => {
    const { app, events, heard } = await start();
    const release = gate();
    events.on('first', () => release.then(() => events.emit('second')));
    events.on('second', async () =>
      heard.push(await new Promise((resolve) => setImmediate(resolve, 'second'))),
    );
    events.on('late', () => heard.push('late'));
    app.on('end', () => heard.push('end'));
    events.emit('first');
    const closing = app.close();
    await until(() => !app.server.listening);
    release.open();
    await closing;
    events.emit('late');
    assert.deepEqual(heard, ['second', 'end']);
  });

  it('shares nothing between two apps', async () => {
    const [one, two] = [await start(), await start()];
    for (const { events, heard } of [one, two])
      events.on('a', (each) => heard.push(each), { broadcast: true });
    one.events.emit('a', 1);
    assert.deepEqual([one.heard, two.heard], [[1], []]);
  });

  it('refuses bad arguments, and @on in the wrong place', async () => {
    const { events } = await start();
    const listener = () => {};
    for (const args of [
      [''],
      [listener],
      ['a'],
      ['a', listener, true],
      ['a', listener, { broadcast: 1 }],
      ['a', listener, { all: true }],
    ])
      assert.throws(() => events.on(...args), { reason: 'RAVEL_BAD_ARGUMENT' });
    assert.throws(() => events.emit({ id: 1 }), { reason: 'RAVEL_BAD_ARGUMENT' });
    for (const args of [[], [''], ['a', { broadcast: 'yes' }], ['a', { all: true }]])
      assert.throws(() => on(...args), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
    class Misplaced extends Module {
      @on('a') field = 1;
    }
    await assert.rejects(createApp({ modules: { misplaced: Misplaced } }).init(), /@on on Misplaced.field/);
  });
});
