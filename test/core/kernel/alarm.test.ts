import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import sinon from 'sinon';
import { Alarm } from '../../../dist/lib/core/kernel/alarm';
import { until } from '../../support/wait';

describe('alarms', () => {
  it('ring on time unless cleared, with one timer between them', () => {
    const plans = fc.array(fc.record({ dueAt: fc.integer({ min: 1, max: 50 }), isCleared: fc.boolean() }), {
      maxLength: 40,
      size: 'max',
    });
    const property = fc.property(plans, (list) => {
      const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
      try {
        const rangAt = list.map(() => undefined);
        const alarms = list.map(
          ({ dueAt }, n) => new Alarm(51, dueAt, { expire: () => (rangAt[n] = performance.now()) }),
        );
        assert.equal(clock.countTimers(), Math.min(list.length, 1));
        for (const [n, { isCleared }] of list.entries()) if (isCleared) alarms[n].clear();
        clock.tick(50);
        assert.deepEqual(
          rangAt,
          list.map(({ dueAt, isCleared }) => (isCleared ? undefined : dueAt)),
        );
        assert.equal(clock.countTimers(), 0);
      } finally {
        clock.restore();
      }
    });
    fc.assert(property, { seed: 1 });
  });

  it('each ring in the async context in which they were set', async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const target = { expire: () => seen.push(storage.getStore()) };
    for (const name of ['a', 'b']) storage.run(name, () => new Alarm(2, performance.now() + 2, target));
    await until(() => seen.length === 2);
    storage.disable();
    assert.deepEqual(seen, ['a', 'b']);
  });
});
