import assert from 'node:assert/strict';
import { testApp } from 'ravel/testing';
import { createShop } from '../../examples/shop/app';
import { scripts } from '../../package.json';
import { afterTest } from '../support/cleanup';
import { freshDatabase } from '../support/databases';
import { startNode } from '../support/run';
import { until } from '../support/wait';

export const ADMIN = { username: 'admin', password: 'only for these tests' };

/** A new, empty database, as the shop's `database` parameter names it. */
export async function emptyDatabase(kind) {
  const { options } = await freshDatabase(kind);
  return options.filename ?? options;
}

/** The shop in this process, closed when the test ends. */
export async function openShop(params = {}) {
  const app = createShop();
  for (const [name, value] of Object.entries(params)) app.set(name, value);
  const t = await testApp(app);
  afterTest(() => t.close());

  async function call(path, options = {}) {
    const response = await t.fetch(path, { headers: { accept: 'application/json' }, ...options });
    const text = await response.text();
    return { status: response.status, headers: response.headers, body: text && JSON.parse(text) };
  }
  const get = async (path) => (await call(path)).body;
  return {
    app,
    t,
    call,
    get,
    stock: async () => (await get('/products')).map(({ stock }) => stock),
    /** Orders lines written as `[productId, quantity]`. */
    order: (...lines) =>
      call('/orders', { json: { lines: lines.map(([productId, quantity]) => ({ productId, quantity })) } }),
    /** Signs a new customer in, without the cost of a password. */
    async become(name) {
      await t.signIn(await t.resolve('users').create({ name }));
    },
  };
}

/** Runs a `node ...` command from the project's folder, and waits until it listens on loopback. */
export async function launch(command, env = {}) {
  const [program, ...args] = command.split(' ');
  assert.equal(program, 'node');
  const running = startNode(args, { env: { PORT: '0', RAVEL_HOST: '127.0.0.1', ...env } });
  const output = () => running.stdout + running.stderr;
  const [, port] = await until(() => {
    assert.equal(running.child.exitCode, null, output());
    return /Listening on http:[^"]*:(\d+)\D/.exec(running.stdout);
  }, 60_000);
  return { url: `http://127.0.0.1:${port}`, child: running.child, exited: running.exited, output };
}

/** What `npm start` runs. */
export const npmStart = (env) => launch(scripts.start, env);
