import { createRequire } from 'node:module';
import Ravel from 'ravel';
import sinon from 'sinon';
import { afterTest } from './cleanup';
import { client } from './client';
import { folder } from './folder';

/** A quiet app on a free loopback port, in an empty folder, closed when the test ends. */
export function createApp({
  modules = {},
  routes = [],
  params = {},
  setup = undefined,
  root = folder(),
} = {}) {
  const app = new Ravel({ root });
  afterTest(() => app.close());
  setup?.(app);
  const defaults = { 'keygrip keys': ['test key'], 'log level': 'none', port: 0, host: '127.0.0.1' };
  for (const [name, value] of Object.entries({ ...defaults, ...params })) app.set(name, value);
  for (const [name, Class] of Object.entries(modules)) app.module(Class, name);
  for (const Class of routes) app.routes(Class);
  return app;
}

/** The same app, started, with a client for it. `routes` takes Resources too. */
export async function serve(parts = {}) {
  const app = await createApp(parts).start();
  return { app, ...client(app.server.address().port) };
}

/** A site whose only route is the handler, at /x, under the given decorators. */
export function serveOne(verb, handler, { decorators = [], ...parts } = {}) {
  class One extends Ravel.Routes {
    constructor() {
      super('/');
    }
    handle(ctx) {
      return handler.call(this, ctx);
    }
  }
  Ravel.decorate(One, [], { handle: [Ravel.mapping(verb, 'x'), ...decorators] });
  return serve({ ...parts, routes: [One, ...(parts.routes ?? [])] });
}

/** Collects what the app logs from now on, as parsed JSON lines, and keeps it off the terminal. */
export function captureLogs(app, level = 'trace') {
  const lines = [];
  const write = process.stdout.write.bind(process.stdout);
  const stub = sinon.stub(process.stdout, 'write').callsFake((text, ...rest) => {
    if (!String(text).startsWith('{"time"')) return write(text, ...rest);
    lines.push(JSON.parse(text));
    return true;
  });
  app.set('log level', level).set('log format', 'json');
  afterTest(() => {
    app.set('log level', 'none');
    stub.restore();
  });
  return lines;
}

/** Loads a published Ravel 0.2x plugin, whose `require('ravel')` gets this package. */
export function requirePlugin(name) {
  const require = createRequire(__filename);
  const Module = require('node:module');
  const own = require.resolve('ravel');
  const resolve = sinon.stub(Module, '_resolveFilename').callThrough();
  resolve.withArgs('ravel').returns(own);
  try {
    return require(name);
  } finally {
    resolve.restore();
  }
}
