import assert from 'node:assert/strict';
import { ReplyError } from 'ioredis';
import { isReadOnly, translated } from '../../../dist/lib/data/store/outage';
import { serve } from '../../support/app';
import { needsRedis, startRedis } from '../../support/redis';
import { until } from '../../support/wait';
import { startProxy } from './tcp-proxy';

const INCR = "return redis.call('INCR', KEYS[1])";

describe('a Redis that has become a replica', () => {
  needsRedis();

  /** An app that reaches `old` through an address, which `move()` points at `next`. */
  async function failover(options = {}) {
    const [old, next] = [await startRedis(), await startRedis()];
    const address = await startProxy(old.port);
    const params = {
      ...old.params,
      'redis port': address.port,
      'redis options': options,
      'health path': '/health',
    };
    return {
      ...(await serve({ params })),
      next,
      // It replicates from itself, which never succeeds, so nothing reaches it from `next`.
      demote: () => old.call('replicaof', '127.0.0.1', old.port),
      move: () => (address.target = next.port),
    };
  }

  for (const [kind, write] of Object.entries({
    'a command': (redis) => redis.incr('n'),
    'a script': (redis) => redis.eval(INCR, 1, 'n'),
    'a script that returns its error': (redis) => redis.eval(INCR.replace('call', 'pcall'), 1, 'n'),
    'a pipeline': (redis) => redis.pipeline().incr('n').exec(),
    MULTI: (redis) => redis.multi().incr('n').exec(),
    'a script in MULTI': (redis) => redis.multi().eval(INCR, 1, 'n').exec(),
  })) {
    it(`is left after it refuses ${kind}`, async () => {
      const { app, next, demote, move } = await failover({ reconnectOnError: () => false });
      await demote();
      move();
      await write(app.kvstore).catch((error) => assert.equal(error.status, 503));
      await write(app.kvstore);
      assert.equal(await next.call('get', 'n'), '1');
    });
  }

  it('makes the app unready until its address moves, and subscribers follow', async () => {
    const { app, get, next, demote, move } = await failover();
    await app.kvstore.clone().subscribe('news');
    await demote();
    const { status, text } = await get('/health/ready');
    assert.equal(status, 503);
    assert.match(text, /redis/);
    assert.equal(await app.kvstore.get('n'), null);
    move();
    await until(async () => (await get('/health/ready')).status === 200);
    await until(async () => (await next.call('publish', 'news', 'moved')) === 1);
  });

  it('is not confused with a full Redis, which leaves the app ready', async () => {
    const { params } = await startRedis({ config: ['maxmemory 1'] });
    const { get } = await serve({ params: { ...params, 'health path': '/health' } });
    assert.equal((await get('/health/ready')).status, 200);
  });

  it('is recognised by the words of Redis 6 and 7', () => {
    const text = "READONLY You can't write against a read only replica.";
    for (const message of [
      text,
      `${text} script: 6f5a, on @user_script:1.`,
      `ERR Error running script (call to f_6f5a): @user_script:1: @user_script: 1: -${text}`,
      `@user_script: 1: -${text}`,
      `EXECABORT Transaction discarded because of: ${text}`,
      'ERR Transaction contains a write command but instance is now a read-only replica. EXEC aborted.',
      'UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)',
    ]) {
      const error = new ReplyError(message);
      assert.deepEqual([message, isReadOnly(error), translated(error).status], [message, true, 503]);
    }
    assert.equal(isReadOnly(new ReplyError("ERR unknown command 'x', with args: 'READONLY '")), false);
  });
});
