import assert from 'node:assert/strict';
import { project } from '../../support/folder';
import { shop, startRavel } from './ravel';

function type(files, ...lines) {
  const running = startRavel(project(files), ['console']);
  running.child.stdin.on('error', () => {}).end(lines.join('\n'));
  return running.exited;
}

const named = (name) => `module.exports = class { who = '${name}'; };`;

describe('ravel console', function () {
  this.timeout(90_000);

  it('has the Modules by name', async () => {
    const { code, stdout } = await type(
      {
        ...shop(),
        'modules/order-lines.js': named('lines'),
        'modules/billing/tax/rates.js': named('rates'),
        'modules/billing/invoices.js': named('invoices'),
        'modules/stock/levels.js': named('levels'),
        'modules/events.js': named('events'),
        'modules/process.js': named('process'),
      },
      'orderLines.who',
      'billing.tax.rates.who + billing.invoices.who + billingInvoices.who',
      'stockLevels.who + stock.constructor.name',
      'events.who + modules.process.who + typeof process.pid',
      'app.initialized && !app.listening',
    );
    assert.equal(code, 0);
    assert.deepEqual(stdout.trim().split('\n'), [
      "'lines'",
      "'ratesinvoicesinvoices'",
      "'levelsStock'",
      "'eventsprocessnumber'",
      'true',
    ]);
  });

  it('finishes each piped line before the next, and goes on after an error', async () => {
    const { stdout } = await type(
      shop(),
      'const slow = await new Promise((resolve) => setTimeout(resolve, 50, 4))',
      'nothing',
      'await Promise.reject(new Error("refused"))',
      '',
      '[slow,',
      ' await stock.left()]',
    );
    assert.match(stdout, /nothing is not defined[^]*refused[^]*\[ 4, 3 \]/);
  });

  it('runs @postinit, and closes the app on .exit', async () => {
    const hooks = `const { decorate, postinit, preclose } = require('ravel');
      class Hooks { up() { console.log('up'); setInterval(() => {}, 1000); } down() { console.log('down'); } }
      module.exports = decorate(Hooks, [], { up: [postinit], down: [preclose] });`;
    const { code, stdout } = await type({ ...shop(), 'modules/hooks.js': hooks }, '.exit', '1 + 1');
    assert.deepEqual([code, stdout], [0, 'up\ndown\n']);
  });

  it('reports the faults of an app that cannot start', async () => {
    const { code, stderr } = await type(shop('stok', 'odrers'));
    assert.equal(code, 1);
    assert.match(stderr, /stok[^]*odrers[^]*2 faults/);
  });
});
