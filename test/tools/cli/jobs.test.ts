import assert from 'node:assert/strict';
import { job } from 'ravel/jobs';
import { freshQueue } from '../../plugins/jobs/fixtures';
import { project } from '../../support/folder';
import { freePort, isListening } from '../../support/wait';
import { ravel, shop, startRavel } from './ravel';

const APP = `const Ravel = require('ravel');
  const { job } = require('ravel/jobs');
  const { SQLiteProvider } = require('ravel/providers/sqlite');
  class Work extends Ravel.Module { mail() { throw new Error('No \\x1b[2Jserver'); } report() {} }
  Ravel.decorate(Work, [], { mail: [job({ queue: 'mail', attempts: 1 })], report: [job()] });
  module.exports = new Ravel().module(Work, 'work').set('run jobs', false);
  new SQLiteProvider(module.exports, 'db');`;

describe('ravel work and ravel jobs', function () {
  this.timeout(120_000);

  it('runs the named queues with no port open, and lists, retries and cancels', async () => {
    const { db, start } = await freshQueue('sqlite');
    const port = await freePort();
    const root = project({
      'app.js': APP,
      '.ravelrc.json': JSON.stringify({ port, 'db options': db.options }),
    });
    const methods = { mail: [job({ queue: 'mail' }), () => {}], report: [job(), () => {}] };
    const { jobs, add, reaches } = await start(methods, { 'run jobs': false });
    const [mail, report] = [await add('mail'), await add('report')];

    const worker = startRavel(root, ['work', 'mail', 'app.js']);
    await reaches(mail, 'failed');
    assert.equal(await isListening(port), false);
    worker.child.kill('SIGTERM');
    assert.equal((await worker.exited).code, 0);

    const [listed, json, checked, misspelt, refused] = await Promise.all(
      [
        ['jobs'],
        ['jobs', 'list', '--state', 'waiting', '--json'],
        ['check'],
        ['work', 'mial'],
        ['jobs', 'retry', report],
      ].map((args) => ravel(root, ...args)),
    );
    assert.match(listed.stdout, /^1 waiting, 0 running, 0 done, 1 failed, 0 cancelled$/m);
    assert.match(listed.stdout, /work\.mail +failed +1 +\S+ +Error: No {2}\[2Jserver$/m);
    assert.deepEqual(
      JSON.parse(json.stdout).map(({ id }) => id),
      [report],
    );
    assert.match(checked.stdout, /2 jobs\./);
    assert.deepEqual([misspelt.code, refused.code], [1, 1]);
    assert.match(misspelt.stderr, /No job is in the queue 'mial'/);
    assert.match(refused.stderr, /is waiting\. Only a failed/);

    await Promise.all([ravel(root, 'jobs', 'retry', mail), ravel(root, 'jobs', 'cancel', report)]);
    assert.deepEqual(
      (await jobs.list()).map(({ state }) => state),
      ['cancelled', 'waiting'],
    );
  });

  it('says so when the app has no jobs', async () => {
    const root = project(shop());
    for (const { code, stderr } of await Promise.all([ravel(root, 'work'), ravel(root, 'jobs')]))
      assert.ok(code === 1 && stderr.includes('ravel generate job'), stderr);
  });
});
