import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { entryPoints, filesIn, sourceFiles } from '../../scripts/project.mjs';
import { PROJECT, project } from '../support/folder';
import { compile, runNode } from '../support/run';

const DIST = path.join(PROJECT, 'dist');

/** The source files whose code a built file holds, as paths from the top of the project. */
function sourcesIn(file) {
  if (!fs.existsSync(`${file}.map`)) return [];
  const { sources } = JSON.parse(fs.readFileSync(`${file}.map`, 'utf8'));
  return sources.map((source) => path.relative(PROJECT, path.resolve(path.dirname(file), source)));
}

const APP = `
  import Ravel, { before, inject, mapping, Module, prelisten, Routes, token, type Context, type Token } from 'ravel';
  import type Koa from 'koa';

  declare module 'ravel' { interface State { tenant: string } }

  class Stock extends Module { count(): number { return 3; } }
  class Mailer extends Ravel.Module { send(): void {} }
  const Rate: Token<number> = token<number>('rate');
  const stock: Koa.Middleware = (_ctx, next) => next();

  @inject(Stock, Rate)
  class Prices extends Module {
    total = 0;
    constructor(private readonly stock: Stock, private readonly rate: number) { super(); }
    @prelisten sum(): void { this.total = this.stock.count() * this.rate; }
  }

  class Site extends Routes {
    @inject(Prices) private prices!: Prices;
    constructor() { super('/'); }
    @before(stock, (ctx, next) => { ctx.state.tenant = 'a'; return next(); })
    @mapping(Routes.GET, ':id')
    page(ctx: Context): string { return [ctx.params.id, ctx.state.tenant.toUpperCase(), this.prices.total].join(); }
  }

  export function neverCalled(app: Ravel, ctx: Context): void {
    // @ts-expect-error
    @inject(Stock) class WrongArgument { constructor(readonly mailer: Mailer) {} }
    // @ts-expect-error
    @inject(Stock) class TooFew { constructor(readonly stock: Stock, readonly rate: number) {} }
    class WrongField {
      // @ts-expect-error
      @inject(Rate) rate!: string;
    }
    // @ts-expect-error
    app.provide(Rate, 'high');
    // @ts-expect-error
    app.resolve(Stock).send();
    app.override(Mailer, { send() {} });
    void stock(ctx, async () => {});
    throw new Ravel.Error('Gone.', Ravel.httpCodes.GONE);
  }

  const app = new Ravel().set('port', 0).set('host', '127.0.0.1').set('log level', 'none');
  void app.module(Prices).module(Stock).provide(Rate, 2).routes(Site).init().listen().then(async () => {
    const { port } = app.server.address() as { port: number };
    console.log(await (await fetch('http://127.0.0.1:' + port + '/7')).text());
    await app.close();
  });`;

describe('the package', () => {
  for (const [version, type, experimentalDecorators] of [
    [6, 'module', false],
    [6, 'commonjs', true],
    [7, 'commonjs', false],
    [7, 'module', true],
  ]) {
    it(`checks and runs an app: TypeScript ${version}, ${type}, ${experimentalDecorators ? 'older' : 'standard'} decorators`, async () => {
      const files = { 'package.json': JSON.stringify({ type }), 'main.ts': APP };
      const built = await compile(files, {
        version,
        options: { experimentalDecorators },
        packages: ['@types/koa'],
      });
      assert.equal(built.code, 0, built.stdout);
      const { code, stdout, stderr } = await runNode(['dist/main.js'], { cwd: built.root });
      assert.deepEqual([code, stdout], [0, '7,A,6\n'], stderr);
    }).timeout(120_000);
  }

  it('gives import and require the same objects, and nothing from inside', async () => {
    const root = project({
      'main.mjs': `
        import assert from 'node:assert/strict';
        import { createRequire } from 'node:module';
        import * as imported from 'ravel';
        const require = createRequire(import.meta.url);
        const { default: Ravel, ...named } = imported;
        const { Error, ...statics } = require('ravel');
        assert.deepEqual([Ravel, Error, named], [require('ravel'), named.RavelError, statics]);
        assert.throws(() => require('ravel/dist/lib/app/ravel.js'), { code: 'ERR_PACKAGE_PATH_NOT_EXPORTED' });`,
    });
    const { code, stderr } = await runNode(['main.mjs'], { cwd: root });
    assert.equal(code, 0, stderr);
  });

  it('loads no library that a bare app has no use for', async () => {
    const root = project({
      'main.js': `
        new (require('ravel'))().set('port', 0).set('host', '127.0.0.1').set('log level', 'none').start().then((app) => {
          console.log(Object.keys(require.cache).join('\\n'));
          return app.close();
        });`,
    });
    const { stdout } = await runNode(['main.js'], { cwd: root });
    assert.match(stdout, /node_modules\/koa\//);
    assert.doesNotMatch(stdout, /ioredis|passport|koa-session|kysely|koa-compress|@koa\/router/);

    const ownFiles = stdout.split('\n').filter((file) => file.startsWith(DIST));
    assert.ok(ownFiles.length <= 6, ownFiles.join('\n'));
    const sources = ownFiles.flatMap(sourcesIn).join('\n');
    assert.match(sources, /^lib\/app\/ravel\.ts$/m);
    assert.doesNotMatch(
      sources,
      /^lib\/(models|plugins|sockets|http\/schemas|tools)|^providers|passport|koa-session|instrumentation/m,
    );
  });

  it('holds each source file in exactly one built file', () => {
    const built = filesIn('dist', '.js').flatMap((file) => sourcesIn(path.join(PROJECT, file)));
    assert.deepEqual(built.sort(), sourceFiles().sort());
  });

  // This also keeps the coverage honest: c8 takes most of a bundle that no test loaded to be covered.
  it('has every bundled module at its own path too, as the same object', async () => {
    const bundled = filesIn('dist', '.bundle.js').flatMap((file) =>
      sourcesIn(path.join(PROJECT, file)).map((source) => [file, source.replace(/\.ts$/, '')]),
    );
    assert.ok(bundled.length > 200);
    const root = project({
      'bundled.json': JSON.stringify(bundled),
      'main.js': `
        const assert = require('node:assert/strict');
        const project = process.argv[2];
        for (const [file, id] of require('./bundled.json')) {
          assert.equal(require(project + '/dist/' + id + '.js'), require(project + '/' + file)(id), id);
        }`,
    });
    const { code, stderr } = await runNode(['main.js', PROJECT], { cwd: root });
    assert.equal(code, 0, stderr);
  });

  it('lets an ES module import each name of each entry, as the object that require gives', async () => {
    const entries = entryPoints()
      .map(({ name }) => name)
      .filter((name) => !['ravel', 'ravel/client'].includes(name));
    const root = project({
      'main.mjs': `
        import assert from 'node:assert/strict';
        import { createRequire } from 'node:module';
        for (const entry of ${JSON.stringify(entries)}) {
          const imported = await import(entry);
          const required = Object.entries(createRequire(import.meta.url)(entry));
          assert.ok(required.length > 0, entry);
          for (const [name, value] of required) assert.equal(imported[name], value, entry + ' ' + name);
        }`,
    });
    const { code, stderr } = await runNode(['main.mjs'], { cwd: root });
    assert.equal(code, 0, stderr);
  });

  it('names the class and the line of the source in a stack trace', async () => {
    const root = project({ 'main.js': `new (require('ravel'))({ root: 5 });` });
    const { stderr } = await runNode(['--enable-source-maps', 'main.js'], { cwd: root });
    const lines = fs.readFileSync(path.join(PROJECT, 'lib/app/ravel.ts'), 'utf8').split('\n');
    const line = lines.findIndex((text) => text.includes('The root option is')) + 1;
    assert.match(stderr, new RegExp(`at (new )?Ravel \\(.*/lib/app/ravel\\.ts:${line}:`));
  });

  it("ships the licence of the library inside the browser's client", () => {
    const licence = fs.readFileSync(path.join(PROJECT, 'node_modules/eventsource-parser/LICENSE'), 'utf8');
    assert.ok(fs.readFileSync(path.join(DIST, 'client.mjs'), 'utf8').includes(licence));
  });

  it('takes classes and errors from a second copy of itself', async () => {
    const root = project(
      {
        'main.js': `
        const Other = require('./copy/index.js');
        class Pages extends Other.Routes {
          constructor(word) { super('/'); this.text = word + ' ' + this.name; }
          page() { throw new Other.Error(this.text, 410); }
        }
        Other.decorate(Pages, [Other.inject('word')], { page: [Other.mapping('GET')] });
        const app = new (require('ravel'))().set('port', 0).set('host', '127.0.0.1').set('log level', 'none');
        app.provide('word', 'hello').routes(Pages).start().then(async () => {
          const response = await fetch('http://127.0.0.1:' + app.server.address().port);
          console.log(response.status, await response.text());
          await app.close();
        });`,
      },
      ['koa'],
    );
    fs.cpSync(path.join(PROJECT, 'dist'), path.join(root, 'copy'), { recursive: true });
    const { stdout, stderr } = await runNode(['main.js'], { cwd: root });
    assert.equal(stdout, '410 hello pages\n', stderr);
  });
});
