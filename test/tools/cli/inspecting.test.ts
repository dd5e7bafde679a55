import assert from 'node:assert/strict';
import { stripVTControlCharacters } from 'node:util';
import { paint } from '../../../dist/lib/tools/cli/terminal';
import { project } from '../../support/folder';
import { ravel, shop, startRavel } from './ravel';

const noisy = `const { Module, decorate, postinit, prelisten } = require('ravel');
  class Noisy extends Module {
    constructor() { super(); this.log.warn('logged'); console.log('printed'); setInterval(() => {}, 1000); }
    hook() { throw new Error('a hook ran'); }
  }
  module.exports = decorate(Noisy, [], { hook: [postinit, prelisten] });`;

describe('ravel routes', function () {
  this.timeout(90_000);

  it('lists verb, path, handler and steps', async () => {
    const old = `const { Routes, decorate, mapping } = require('ravel');
      module.exports = decorate(class Old extends Routes { constructor() { super('/old'); } }, [mapping('GET', '/', 410)]);`;
    const { stdout } = await ravel(project({ ...shop(), 'resources/z.js': old }), 'routes');
    assert.deepEqual(stdout.split('\n'), [
      'VERB  PATH         HANDLER              STEPS',
      'GET   /old         Old                  answers 410',
      'POST  /orders      OrdersResource.post  body',
      'GET   /orders/:id  OrdersResource.get',
      '',
    ]);
  });

  it('prints JSON alone, runs no hook, and exits, whatever the app prints or leaves running', async () => {
    const { code, stdout, stderr } = await ravel(
      project({ ...shop(), 'modules/noisy.js': noisy }),
      'routes',
      '--json',
    );
    assert.equal(code, 0, stderr);
    assert.deepEqual(
      JSON.parse(stdout).find(({ verb }) => verb === 'POST'),
      { verb: 'POST', path: '/orders', handler: 'OrdersResource.post', steps: ['body'] },
    );
    assert.match(stderr, /logged[^]*printed/);
  });

  const many = {
    'app.js': `const { Ravel, Routes, decorate, mapping } = require('ravel');
      const paths = Array.from({ length: 3000 }, (_, at) => mapping('GET', '/page-' + at, 204));
      module.exports = new Ravel().routes(decorate(class Many extends Routes { constructor() { super('/'); } }, paths));`,
  };

  it('writes a long result to its end', async () => {
    assert.equal(JSON.parse((await ravel(project(many), 'routes', '--json')).stdout).length, 3000);
  });

  it('ends quietly when its reader does', async () => {
    const running = startRavel(project(many), ['routes', '--json']);
    running.child.stdout.destroy();
    const { code, stderr } = await running.exited;
    assert.deepEqual([code, stderr], [0, '']);
  });

  it('says when there are none', async () => {
    const { code, stderr } = await ravel(
      project({ 'app.js': `module.exports = new (require('ravel'))();` }),
      'routes',
    );
    assert.equal(code, 0);
    assert.match(stderr, /no routes/);
  });
});

describe('ravel graph', () => {
  it('draws Modules, routers and values, and keeps odd names apart and as text', async () => {
    const app = `const { Ravel, decorate, inject } = require('ravel');
      module.exports = new Ravel().modules('./modules').resources('./resources')
        .provide('a "<b>"', 1).provide('a-b', 2).provide('a.b', 3)
        .module(decorate(class End {}, [inject('a "<b>"', 'a-b', 'a.b')]));`;
    const { stdout } = await ravel(project({ ...shop(), 'app.js': app }), 'graph');
    const [first, ...lines] = stdout.trim().split(/\n */);
    assert.equal(first, 'flowchart LR');
    for (const line of [
      'm_orders["orders"]',
      'r_OrdersResource(["OrdersResource"])',
      'v_a___b__[/"a #34;#60;b#62;#34;"/]',
      'm_orders --> m_stock',
      'r_OrdersResource --> m_orders',
      'm_end --> v_a_b',
      'm_end --> v_a_b_',
    ]) {
      assert.ok(lines.includes(line), `${line} in\n${stdout}`);
    }
  });
});

describe('ravel openapi', () => {
  it('prints the document alone', async () => {
    const { stdout } = await ravel(project({ ...shop(), 'modules/noisy.js': noisy }), 'openapi');
    assert.ok(JSON.parse(stdout).paths['/orders/{id}'].get);
  });
});

describe('ravel check', function () {
  this.timeout(90_000);

  const needsKey = (files) => ({
    ...files,
    'app.js': `${files['app.js']} module.exports.registerParameter('api key', true);`,
  });

  it('reports wiring and parameter faults together, with no colour in a pipe', async () => {
    const root = project({ ...needsKey(shop('stok', 'odrers')), '.ravelrc.json': '{ "prot": 1 }' });
    const { code, stderr } = await startRavel(root, ['check'], { NODE_ENV: 'production', FORCE_COLOR: '1' })
      .exited;
    assert.equal(code, 1);
    for (const part of [
      /orders\.js.*'stok'.*'stock'/,
      /odrers/,
      /'prot'/,
      /'api key'/,
      /'keygrip keys'/,
      /5 faults/,
    ]) {
      assert.match(stderr, part);
    }
    assert.equal(stderr, stripVTControlCharacters(stderr));
  });

  it('alone minds a parameter that only listen() needs', async () => {
    const root = project(needsKey(shop()));
    assert.deepEqual([(await ravel(root, 'check')).code, (await ravel(root, 'routes')).code], [1, 0]);
  });
});

describe('colour', () => {
  it('is for a terminal that wants it', () => {
    assert.equal(paint('red', 'a', { isTTY: true, hasColors: () => true }), '\x1b[31ma\x1b[39m');
    assert.equal(paint('red', 'a', { isTTY: true, hasColors: () => false }), 'a');
    assert.equal(paint('red', 'a', {}), 'a');
  });
});
