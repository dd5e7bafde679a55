import assert from 'node:assert/strict';
import fc from 'fast-check';
import sinon from 'sinon';
import { describeParts, jsonLine, prettyLine } from '../../../dist/lib/core/logging/format';
import { captureLogs, createApp } from '../../support/app';
import { runNode } from '../../support/run';

describe('logging', () => {
  it('writes what is at or above the level, for each app and logger apart', () => {
    const [app, other] = [createApp(), createApp()];
    const lines = captureLogs(app, app.log.WARN);
    const [quiet, loud] = [app.log.getLogger('quiet'), app.log.getLogger('loud')];
    loud.setLevel('trace');
    for (const log of [quiet, loud, other.log]) {
      for (const level of ['trace', 'warn', 'critical']) log[level]('n=%d', 1);
    }
    app.log.setLevel('WARNING');
    app.log.info('unheard');
    assert.deepEqual(
      lines.map(({ name, level, message }) => `${name} ${level} ${message}`),
      ['quiet warn n=1', 'quiet critical n=1', 'loud trace n=1', 'loud warn n=1', 'loud critical n=1'],
    );
    assert.throws(() => loud.setLevel('shout'), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it("keeps an error's stack and causes, and none of its other properties", () => {
    const app = createApp();
    const lines = captureLogs(app);
    const cause = Object.assign(new TypeError('inner', { cause: 'root' }), { password: 's3cret' });
    app.log.error('It failed:', new Error('outer', { cause }));
    assert.equal(lines[0].message, 'It failed: Error: outer');
    assert.match(lines[0].stack, /^Error: outer\n +at [^]*Caused by: TypeError: inner[^]*Caused by: 'root'/);
    assert.doesNotMatch(JSON.stringify(lines), /s3cret/);
  });

  it('gives each line its time to the millisecond', () => {
    const app = createApp();
    const lines = captureLogs(app);
    const times = ['2026-03-02T09:15:04.007Z', '2026-03-02T09:15:04.999Z', '2026-03-02T09:15:05.000Z'];
    for (const time of times) {
      const clock = sinon.useFakeTimers({ now: new Date(time), toFake: ['Date'] });
      app.log.info('now');
      clock.restore();
    }
    assert.deepEqual(
      lines.map(({ time }) => time),
      times,
    );
  });

  it('hands records to an intel handler', () => {
    const app = createApp();
    captureLogs(app);
    const records = [];
    app.log.addHandler({
      level: 0,
      handle: (record) => records.push(`${record.name} ${record.levelname} ${record.message}`),
    });
    app.log.getLogger('orders').warn('100% %s', 'sold');
    assert.deepEqual(records, ['orders WARN 100% sold']);
  });

  it('writes its line and no warning from Node', async () => {
    const script = "new (require('./dist'))({ root: '/' }).log.error(new Error('Oh no'))";
    const { stdout, stderr } = await runNode(['--eval', script]);
    assert.deepEqual([JSON.parse(stdout).message, stderr], ['Error: Oh no', '']);
  });

  it("lets no user's text begin a line, or drive a terminal", () => {
    const pieces = fc.constantFrom('\n', '\r', '\u2028', '\u001b[2J', '\u0085', '"', '\\', '%s', 'forged');
    fc.assert(
      fc.property(fc.array(pieces, { minLength: 1 }), (list) => {
        const text = list.join('');
        const entry = (parts) => ({ time: 't', level: 'info', name: 'n', ...describeParts(parts) });
        assert.equal(JSON.parse(jsonLine(entry([text]))).message, text);
        for (const line of [jsonLine(entry([new Error(text)])), prettyLine(entry([text]))]) {
          assert.doesNotMatch(line, /[\p{Cc}\u2028]/u);
        }
        const [, , ...frames] = prettyLine(entry([new Error(text)])).split('\n');
        assert.ok(frames.every((frame) => /^ +at /.test(frame)));
      }),
      { seed: 3 },
    );
  });

  it('cuts a huge message', () =>
    assert.equal(describeParts(['x'.repeat(100_000)]).message.length, 65_536 + '… (cut)'.length));
});
