import assert from 'node:assert/strict';
import Ravel, { Module } from 'ravel';
import sinon from 'sinon';
import * as v from 'valibot';
import { z } from 'zod';
import { captureLogs, createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { failureOf } from '../../support/wait';

function appWith(env, rc = {}) {
  const stub = sinon.stub(process, 'env').value({ ...process.env, PORT: '', ...env });
  afterTest(() => stub.restore());
  return new Ravel({ root: folder({ '.ravelrc.json': JSON.stringify(rc) }) });
}

describe('parameters', () => {
  it('rank set(), the environment, the rc file, PORT and the default', () => {
    const app = appWith({ RAVEL_PORT: '2', PORT: '4' }, { port: 3 }).set('port', 1);
    const ports = [app.get('port'), app.set('port', undefined).get('port')];
    ports.push(
      appWith({ RAVEL_PORT: '', PORT: '4' }, { port: 3 }).get('port'),
      appWith({ PORT: '4' }).get('port'),
      appWith({}).get('port'),
    );
    assert.deepEqual(ports, [1, 2, 3, 4, 8080]);
  });

  for (const [definition, text, value] of [
    [{ default: 1 }, ' 2.5 ', 2.5],
    [{ default: true }, 'False', false],
    [{ default: 'x' }, '007', '007'],
    [{ default: 'x' }, '{"a":1}', '{"a":1}'],
    [{ default: [] }, 'a, b,', ['a', 'b']],
    [{ default: [80] }, '1,2', [1, 2]],
    [{ default: [] }, '["a,b"]', ['a,b']],
    [{ default: {} }, '{"a":1}', { a: 1 }],
    [{ default: {} }, 'postgres://db/shop', 'postgres://db/shop'],
    [{}, '007', '007'],
    [{}, '{not json', '{not json'],
    [{ schema: z.number().int() }, '7', 7],
    [{ schema: z.string() }, '7', '7'],
    [{ schema: z.boolean() }, 'false', false],
    [{ schema: z.array(z.number()) }, '1,2', [1, 2]],
    [{ schema: v.object({ a: v.number() }) }, '{"a":1}', { a: 1 }],
    [{ schema: z.url().transform((url) => new URL(url).host) }, 'http://a.test/', 'a.test'],
    [{ schema: z.number().default(5) }, '', 5],
  ]) {
    it(`read ${JSON.stringify(text)} from the environment as ${JSON.stringify(value)}`, () =>
      assert.deepEqual(
        appWith({ RAVEL_MY_VALUE: text }).registerParameter('my-value', definition).get('my-value'),
        value,
      ));
  }

  it('take the type of the rc value when they have no other', () =>
    assert.equal(appWith({ RAVEL_TRIES: '5' }, { tries: 3 }).registerParameter('tries').get('tries'), 5));

  it('name the parameter and source of a bad value, and never the value', async () => {
    const app = appWith({
      RAVEL_PORT: 's3cret',
      RAVEL_PIN: 's3cret',
      RAVEL_DB: '{"password":"s3cret"',
      RAVEL_KEY: '{"id":"s3cret"}',
    });
    app.registerParameter('pin', { schema: v.number() }).registerParameter('db', false, {});
    app.registerParameter('key', {
      schema: v.object({
        id: v.pipe(
          v.string(),
          v.check(
            () => false,
            (issue) => `${issue.input} is spent`,
          ),
        ),
      }),
    });
    const { message, reason } = await failureOf(() => app.init());
    assert.equal(reason, 'RAVEL_PARAMETER_INVALID');
    assert.match(
      message,
      /RAVEL_PORT must be a whole number[^]*RAVEL_PIN is not valid[^]*RAVEL_DB must be valid JSON[^]*id: … is spent/,
    );
    assert.doesNotMatch(message, /s3cret/);
  });

  it('check what set() is given', () => {
    const app = createApp().registerParameter('late', { schema: z.string().refine(async () => true) });
    for (const [name, value] of [
      ['port', 70000],
      ['compression', 'perhaps'],
      ['log level', 'loud'],
      ['log format', 'xml'],
      ['trusted origins', ['*']],
      ['keygrip keys', ['']],
      ['body limit', -1],
      ['late', 'x'],
    ]) {
      assert.throws(() => app.set(name, value), {
        reason: 'RAVEL_PARAMETER_INVALID',
        message: new RegExp(name),
      });
    }
    assert.equal(app.set('body limit', '1.5 MiB').get('body limit'), 1.5 * 1024 * 1024);
    assert.throws(() => app.get('prot'), { reason: 'RAVEL_PARAMETER_UNKNOWN', message: /mean 'port'/ });
    assert.throws(() => app.registerParameter('x', { requierd: true }), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it('can be given after listen() has named the missing ones', async () => {
    const app = createApp()
      .registerParameter('bucket', { required: true, description: 'where files go' })
      .registerParameter('zero', true, 0);
    await assert.rejects(app.start(), {
      reason: 'RAVEL_PARAMETER_MISSING',
      message: /: 'bucket' \(RAVEL_BUCKET: where files go\)\./,
    });
    assert.equal((await app.set('bucket', 'b').listen()).listening, true);
  });

  it('warn of a change that init() has missed, and of no other', async () => {
    class Reads extends Module {
      word = this.params.get('read');
    }
    const app = createApp().module(Reads).registerParameter('read').registerParameter('unread');
    await app.init();
    const lines = captureLogs(app);
    app
      .set('read', 1)
      .set('trust proxy', 5)
      .set('compression', true)
      .set('unread', 1)
      .set('port', 0)
      .set('keygrip keys', ['new']);
    assert.deepEqual(
      lines.map(({ message }) => /^'(.+?)'.*earlier/.exec(message)[1]),
      ['read', 'trust proxy'],
    );
  });

  it('give a copy as config, and share no default between apps', () => {
    const options = { pool: { size: 1 } };
    const [one, two] = [createApp(), createApp()].map((app) =>
      app.registerParameter('options', false, options),
    );
    one.config.options.pool.size = 2;
    one.get('options').pool.size = 3;
    assert.deepEqual([two.config.options.pool.size, options.pool.size], [1, 1]);
  });

  it('invent signing keys with a warning, but not in production', async () => {
    const app = createApp({ params: { 'keygrip keys': undefined } });
    const lines = captureLogs(app, 'warn');
    await app.start();
    assert.deepEqual(
      lines.map(({ message }) => /keygrip keys.*random/.test(message)),
      [true],
    );
    await assert.rejects(
      appWith({ NODE_ENV: 'production' }).start(),
      /'keygrip keys' is required in production/,
    );
  });
});

describe("Kubernetes' service variables", () => {
  it('are ignored with a warning, so that weaker sources apply', async () => {
    const link = 'tcp://10.0.0.7:6379';
    const app = appWith({ RAVEL_PORT: link, RAVEL_REDIS_PORT: link, PORT: '4' }, { 'redis port': 6380 });
    afterTest(() => app.close());
    const lines = captureLogs(app, 'warn');
    await app.set('keygrip keys', ['test key']).init();
    assert.deepEqual([app.get('port'), app.get('redis port')], [4, 6380]);
    const ignored = lines.flatMap(({ message }) => /^(\w+) is ignored.*Kubernetes/.exec(message)?.[1] ?? []);
    assert.deepEqual(ignored.sort(), ['RAVEL_PORT', 'RAVEL_REDIS_PORT']);
  });

  it('include the siblings, which look like ordinary values', () => {
    const app = appWith({
      RAVEL_MAIL_PORT: 'udp://[fd00::7]:25',
      RAVEL_MAIL_SERVICE_HOST: 'fd00::7',
      RAVEL_MAIL_SERVICE_PORT: '25',
      RAVEL_MAIL_PORT_25_UDP_ADDR: 'fd00::7',
      RAVEL_MAIL_HOST: 'mail',
    });
    const names = [
      'mail port',
      'mail service host',
      'mail service port',
      'mail port 25 udp addr',
      'mail host',
    ];
    const values = names.map((name) => app.registerParameter(name).get(name));
    assert.deepEqual(values, [undefined, undefined, undefined, undefined, 'mail']);
  });

  it('leave alone what a person set', () => {
    const app = appWith({ RAVEL_FEED_PORT: 'tcp://feed:5555', RAVEL_SERVICE_HOST: 'a', RAVEL_PORT: 'tcp' });
    const values = ['feed port', 'service host'].map((name) => app.registerParameter(name).get(name));
    assert.deepEqual(values, ['tcp://feed:5555', 'a']);
    assert.throws(() => app.get('port'), { reason: 'RAVEL_PARAMETER_INVALID' });
  });
});
