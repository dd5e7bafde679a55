import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { Jobs } from 'ravel/jobs';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import { SMTPServer } from 'smtp-server';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { loadBlock } from '../../support/recipes';
import { until } from '../../support/wait';

const refusal = (responseCode) => Object.assign(new Error('Refused'), { responseCode });

describe('the mail recipe', () => {
  it('sends after the commit, waits out a busy server, and gives up on an unknown address', async () => {
    const received = [];
    const smtp = new SMTPServer({
      disabledCommands: ['AUTH', 'STARTTLS'],
      disableReverseLookup: true,
      onRcptTo: ({ address }, _, done) => done(address.startsWith('nobody') ? refusal(550) : undefined),
      onData: (stream, _, done) =>
        void text(stream).then((mail) => done(received.push(mail) === 1 ? refusal(451) : undefined)),
    });
    await once(smtp.listen(0, '127.0.0.1'), 'listening');
    afterTest(() => new Promise((resolve) => smtp.close(resolve)));
    const app = await createApp({
      modules: { mail: loadBlock('docs/recipes/mail.md', 'modules/mail.ts', ['nodemailer']).exports.default },
      params: { 'smtp url': `smtp://127.0.0.1:${smtp.server.address().port}` },
      setup: (each) => new SQLiteProvider(each.registerParameter('smtp url', { required: true })),
    }).start();

    const signUp = (name) =>
      app.resolve('mail').events.emit('users.created', { name, email: `${name}@example.com` });
    await assert.rejects(app.db.scoped(() => (signUp('undone'), assert.fail())));
    await app.db.scoped(() => ['ada', 'nobody'].forEach(signUp));
    const jobs = app.resolve(Jobs);
    await until(async () => (await jobs.counts()).done === 2);
    const [nobody, ada] = await jobs.list();
    assert.deepEqual([ada.attempts, nobody.attempts, received.length], [2, 1, 2]);
    for (const mail of received)
      assert.ok(mail.includes(`<${ada.id}@example.com>`) && mail.includes('Hello ada'));
  });
});
