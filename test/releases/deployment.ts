import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { client } from '../support/client';
import { PROJECT } from '../support/folder';
import { compile, runNode, startNode } from '../support/run';
import { until } from '../support/wait';

export const ANN = { username: 'ann', password: 'pässword 🔑 of some length' };

const source = (name) => fs.readFileSync(path.join(__dirname, 'program', name), 'utf8');

/** An rc file with each thing that release 1.0.0 allowed in one: comments, trailing commas and variables. */
const rcFile = (params) => `{
  // A comment.
  "greeting": "\${GREETING:-hello} from $DATABASE",
  "session key": "shop.sid", /* Another. */
  "keygrip keys": ["newer key", "older key",],
  "log level": "error",
  "host": "127.0.0.1",
  "port": "\${UNSET_PORT:-0}",
  ${JSON.stringify(params).slice(1, -1)},
}`;

/** The files of the program. Each adds what a later release brought to the app of the one before it. */
const LAYERS = ['app', 'work', 'contexts'];

/** Compiles the program, up to the layer `last`, against the package in the folder `ravel`, and gives ways to run it. */
export async function deploy(ravel, database, params = {}, last = 'app') {
  const layers = LAYERS.slice(0, LAYERS.indexOf(last) + 1).map((name) => `${name}.ts`);
  const files = {
    'package.json': '{ "name": "shop" }',
    '.ravelrc.json': rcFile({ 'db options': database.options, ...params }),
    ...Object.fromEntries(layers.map((name) => [name, source(name)])),
    'main.ts': source('main.ts').replace('./app', `./${last}`),
  };
  const { root, code, stdout } = await compile(files, { version: 7, options: { skipLibCheck: true }, ravel });
  assert.deepEqual([stdout, code], ['', 0]);
  const link = path.join(root, 'node_modules/ravel');
  const options = { cwd: root, env: { DATABASE: database.kind } };

  return {
    root,
    /** Puts the current build in the package's place. The program is not compiled again. */
    upgrade() {
      fs.unlinkSync(link);
      fs.symlinkSync(PROJECT, link, 'junction');
    },
    async migrate(...args) {
      const { bin } = JSON.parse(fs.readFileSync(path.join(link, 'package.json'), 'utf8'));
      const result = await runNode([path.join(link, bin.ravel), 'migrate', ...args, 'dist/app.js'], options);
      assert.equal(result.code, 0, result.stderr);
      return result.stdout;
    },
    async start(env = {}) {
      const running = startNode(['dist/main.js'], { cwd: root, env: { ...options.env, ...env } });
      const [, port] = await until(() => {
        assert.equal(running.child.exitCode, null, running.stdout + running.stderr);
        return /^port (\d+)\n/m.exec(running.stdout);
      }, 60_000);
      const kill = () => (running.child.kill('SIGKILL'), running.exited);
      return { ...client(Number(port)), pid: running.child.pid, kill };
    },
  };
}
