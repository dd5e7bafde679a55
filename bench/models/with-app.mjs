import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import Ravel from '../../dist/index.mjs';
import { launch } from '../../test/support/databases-servers.ts';

const PROVIDERS = { sqlite: 'SQLiteProvider', postgres: 'PostgresProvider', mysql: 'MySQLProvider' };

export const KINDS = Object.keys(PROVIDERS);

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Starts an app on an empty database, runs the work, and removes both. `register` gives the app its parts. */
export async function withApp(kind, register, work) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-bench-'));
  const server = kind === 'sqlite' ? undefined : await launch(kind);
  const app = new Ravel({ root: folder });
  try {
    register(app);
    await server?.query('create database bench');
    new (await import(`../../dist/providers/${kind}.js`))[PROVIDERS[kind]](app, 'db');
    app.set('db options', server?.url('bench') ?? { filename: path.join(folder, 'bench.db') });
    app.set('sync models', true).set('log level', 'error').set('host', '127.0.0.1').set('port', 0);
    await work(await app.start());
  } finally {
    await app.close();
    await server?.discard();
    fs.rmSync(folder, { recursive: true, force: true });
  }
}
