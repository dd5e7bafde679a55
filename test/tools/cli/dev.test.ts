import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { project } from '../../support/folder';
import { freePort, isListening, until } from '../../support/wait';
import { below, startRavel } from './ravel';

const page = (at, text) => `import { mapping, preclose, Routes } from 'ravel';
  export default class Page extends Routes {
    constructor() { super('${at}'); }
    @mapping('GET', '/') index(): string { return '${text}' + this.params.get('motto'); }
    @preclose down() { console.log('closed ${text}'); }
  }`;

const files = {
  'app.ts': `import Ravel from 'ravel';
    export default new Ravel().registerParameter('motto', false, '').routes('./routes');`,
  'routes/home.ts': page('/', 'one'),
};

async function develop(sources, ...args) {
  const root = path.join(project(below('my shop', sources)), 'my shop');
  const port = await freePort();
  const running = startRavel(root, ['dev', ...args], { PORT: port, RAVEL_HOST: '127.0.0.1' });
  const get = (at) =>
    fetch(`http://127.0.0.1:${port}${at}`).then(
      (response) => response.text(),
      () => undefined,
    );
  return {
    running,
    port,
    write: (name, text) => fs.writeFileSync(path.join(root, name), text),
    serves: (at, text) => until(async () => (await get(at)) === text, 30_000),
  };
}

describe('ravel dev', function () {
  this.timeout(90_000);

  it('runs main, and restarts for a change, a new file, the rc file and a mended mistake', async () => {
    const main = `import app from './app'; console.log('from main'); void app.start();`;
    const { running, port, write, serves } = await develop(below('src', { ...files, 'main.ts': main }));
    await serves('/', 'one');
    write('src/routes/home.ts', page('/', 'two'));
    await serves('/', 'two');
    assert.match(running.stdout, /from main[^]*closed one[^]*from main/);

    write('src/routes/more.ts', 'const = ;');
    await until(() => running.stderr.includes('exited with code 1'), 30_000);
    write('src/data.json', '{}');
    write('src/routes/more.ts', page('/more', 'more'));
    write('.ravelrc.json', '{ "motto": "!" }');
    await serves('/more', 'more!');
    write('.ravelrc.json', '{ "motto": "?" }');
    await serves('/more', 'more?');

    running.child.kill('SIGTERM');
    const { code, stderr } = await running.exited;
    assert.equal(code, 0);
    assert.doesNotMatch(stderr, /data\.json/);
    assert.equal(await isListening(port), false);
  });

  it('starts an app that has no main file, and takes it along when killed', async () => {
    const { running, port, serves } = await develop(below('dist', files), 'dist/app.ts');
    await serves('/', 'one');
    running.child.kill('SIGKILL');
    assert.match((await running.exited).stdout, /closed one/);
    assert.equal(await isListening(port), false);
  });

  it('shows why such an app fails to start', async () => {
    const { running } = await develop({ 'app.ts': files['app.ts'] });
    await until(() => running.stderr.includes('starts again'), 30_000);
    assert.match(running.stderr, /^error: .*'\.\/routes' was not found/);
  });

  it('kills an app that will not close', async () => {
    const { running } = await develop(
      { 'main.js': `console.log('spinning'); setTimeout(() => { for (;;); });` },
      'main.js',
    );
    await until(() => running.stdout.includes('spinning'), 30_000);
    running.child.kill('SIGINT');
    assert.equal((await running.exited).code, 0);
  });
});
