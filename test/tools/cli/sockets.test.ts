import assert from 'node:assert/strict';
import { project } from '../../support/folder';
import { filesIn, ravel, runTestsOf } from './ravel';

const appWith = (more = '') =>
  project({
    'app.js': `const { Ravel, Routes, decorate, rateLimit } = require('ravel');
      const { Channel, message, websocket } = require('ravel/sockets');
      class Chat extends Channel { constructor() { super('/chat'); } say() {} shout() {} }
      class Feeds extends Routes { constructor() { super('/feeds'); } follow() {} }
      decorate(Chat, [], { say: [message('say'), rateLimit({ limit: 5, per: 1 })], ${more} });
      decorate(Feeds, [], { follow: [websocket(':id')] });
      module.exports = new Ravel().routes(Chat).routes(Feeds);`,
  });

describe('the command line, with sockets,', function () {
  this.timeout(90_000);

  it('lists and counts them', async () => {
    const root = appWith();
    const [routes, check] = await Promise.all([ravel(root, 'routes'), ravel(root, 'check')]);
    assert.deepEqual(
      routes.stdout
        .trim()
        .split('\n')
        .slice(1)
        .map((line) => line.trim().split(/ {2,}/)),
      [
        ['CONNECT', '/chat', 'Chat'],
        ['MESSAGE', '/chat say', 'Chat.say', 'rateLimit'],
        ['WS', '/feeds/:id', 'Feeds.follow'],
      ],
    );
    assert.match(check.stdout, /0 routes, 1 channel, 1 WebSocket\./);
  });

  it('fails the check on a fault in a channel', async () => {
    const { code, stderr } = await ravel(appWith("shout: [message('say')]"), 'check');
    assert.equal(code, 1);
    assert.match(stderr, /'say' is handled twice/);
  });

  for (const [name, source, nodeOptions] of [
    ['app.js', `module.exports = new (require('ravel'))().routes('./routes');`, []],
    ['app.ts', `import Ravel from 'ravel'; export default new Ravel().routes('./routes');`, ['--import=tsx']],
  ]) {
    it(`generates a channel with a test that passes, beside ${name}`, async () => {
      const root = project({ 'package.json': '{}', [name]: source }, ['tsx']);
      const made = await ravel(root, 'generate', 'channel', 'team chat');
      assert.equal(made.code, 0, made.stderr);
      assert.ok(filesIn(root).includes(name.replace('app', 'routes/team-chat')));
      const { stdout } = await runTestsOf(root, ...nodeOptions);
      assert.match(stdout, /^# pass 1\n# fail 0$/m);
    });
  }
});
