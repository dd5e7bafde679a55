import assert from 'node:assert/strict';
import fc from 'fast-check';
import { createApp } from '../../support/app';
import { needsRedis, startRedis } from '../../support/redis';

const of = fc.constantFrom;
const key = of('a', 'b', 'c', 'é');
const value = of(
  'x',
  'y',
  '',
  '1',
  '-7',
  '1.5',
  '007',
  'é😀',
  'a]',
  Buffer.from([0, 255]),
  '9223372036854775807',
);
const number = fc.oneof(
  { arbitrary: fc.integer({ min: -4, max: 4 }), weight: 9 },
  { arbitrary: of('x', '1.0'), weight: 1 },
);
const decimal = of('0.5', '-2.25', '3', '1e2', '.125', 'x');
const side = of('LEFT', 'right', 'up');
const pattern = fc
  .array(of('*', '?', 'a', 'x', '[a-c]', '[^a]', '[c-a]', '[\\]x]', '\\a', '[', '\\'), {
    minLength: 1,
    maxLength: 3,
  })
  .map((parts) => parts.join(''));
const some = (item, minLength = 1) => fc.array(item, { minLength, maxLength: 3 });
// Times that are past or far off, and far apart, so that no answer depends on when it is asked.
const [seconds, milliseconds] = [of(-1, 0, 'x', 100_000), of(-1, 0, 'x', 900_000_000)];
const [second, millisecond] = [
  of(1, 4_000_000_000, 5_000_000_000),
  of(1, 4_000_000_000_000, '9223372036854775808'),
];
const condition = some(of('NX', 'xx', 'GT', 'LT', 'NOW'), 0);
const expiry = [
  fc.tuple(of('EX'), seconds),
  fc.tuple(of('px'), milliseconds),
  fc.tuple(of('EXAT'), second),
  fc.tuple(of('PXAT'), millisecond),
];
const scanning = some(
  fc.oneof(fc.tuple(of('MATCH'), pattern), of(['COUNT', 1000], ['COUNT', 0], ['MATCH'])),
  0,
);

const COMMON = {
  'del unlink exists touch': [some(key)],
  'type persist ttl pttl expiretime pexpiretime': [key],
  'rename renamenx': [key, key],
  keys: [pattern],
  scan: [of(0, 'x'), of(['COUNT', 1000]), scanning, of([], ['TYPE', 'set'])],
  ping: [],
  echo: [value],
  expire: [key, seconds, of([], 'NX', 'XX')],
  pexpire: [key, milliseconds, of([], 'NX', 'XX')],
  expireat: [key, second, condition],
  pexpireat: [key, millisecond, condition],
  'get hget lpop sadd': [some(key, 0)],
  'set rpush sadd': [key, value],
  hset: [key, value, value],
};

const FAMILIES = {
  strings: {
    set: [key, value, some(fc.oneof(of('NX', 'XX', 'get', 'KEEPTTL', 'EX'), ...expiry), 0)],
    getex: [key, some(fc.oneof(of('PERSIST'), ...expiry), 0)],
    'get getdel strlen incr decr': [key],
    'setnx getset append incrby decrby': [key, value],
    setex: [key, seconds, value],
    psetex: [key, milliseconds, value],
    mget: [some(key)],
    'mset msetnx': [some(fc.tuple(key, value)), of([], [], 'odd')],
    'getrange substr': [key, number, number],
    setrange: [key, number, value],
    incrbyfloat: [of('f'), decimal],
  },
  hashes: {
    'hset hmset': [key, some(fc.tuple(value, value)), of([], [], 'odd')],
    'hsetnx hincrby': [key, value, value],
    'hget hexists hstrlen': [key, value],
    'hmget hdel': [key, some(value)],
    'hgetall hkeys hvals hlen': [key],
    hincrbyfloat: [key, of('f'), decimal],
    hscan: [key, of(0), scanning],
  },
  lists: {
    'lpush rpush lpushx rpushx': [key, some(value)],
    'lpop rpop lindex': [key, number],
    'lpop rpop llen': [key],
    'lrange ltrim': [key, number, number],
    'lset lrem': [key, number, value],
    linsert: [key, of('BEFORE', 'after', 'x'), of('x', 'y'), value],
    rpush: [key, of('x'), of('y')],
    rpoplpush: [key, key],
    lmove: [key, key, side, side],
    lmpop: [of(1, 2, 2, 0), key, key, side, fc.oneof(of([], 'COUNT'), fc.tuple(of('COUNT'), number))],
    lpos: [key, value, some(fc.tuple(of('RANK', 'COUNT', 'MAXLEN'), number), 0)],
  },
  sets: {
    'sadd srem smismember': [key, some(value)],
    'smembers scard': [key],
    sismember: [key, value],
    smove: [key, key, value],
    'sunion sinter sdiff sunionstore sinterstore sdiffstore': [some(key)],
    'spop srandmember': [key, of(0, 100, 'x', [1, 1])],
    sintercard: [number, some(key), fc.oneof(of([]), fc.tuple(of('LIMIT'), number))],
    sscan: [key, of(0), scanning],
  },
};

const commandsOf = (table) =>
  Object.entries(table).map(([names, args]) =>
    fc.tuple(of(...names.split(' ')), ...args).map((parts) => parts.flat(3)),
  );

/** A reply, less what may rightly differ: the order of a set, the passing of time, and advice in an error. */
async function answer(client, [name, ...args]) {
  const reply = await client
    .callBuffer(name, ...args)
    .catch((error) => `${error.name} ${error.message.slice(0, 22)}`);
  const sorted = (items) => items.toSorted(Buffer.compare);
  if (typeof reply === 'number' && reply > 0 && /ttl|time$/.test(name)) {
    const now = name.endsWith('time') ? Date.now() : 0;
    return Math.round(Math.log2(reply * (name.startsWith('p') ? 1 : 1000) - now));
  }
  // Past 2^53 ioredis rounds at every digit.
  if (typeof reply === 'number') return Math.fround(reply);
  if (!Array.isArray(reply)) return reply;
  if (name.endsWith('scan')) return [reply[0], sorted(reply[1])];
  return /^(?:keys|smembers|sunion|sinter|sdiff|spop|srandmember)$/.test(name) ? sorted(reply) : reply;
}

describe('random commands', () => {
  needsRedis();

  for (const [family, table] of Object.entries(FAMILIES)) {
    it(`get the same answers in process as from Redis: ${family}`, async function () {
      this.timeout(120_000);
      const { params } = await startRedis();
      const clients = [(await createApp().init()).kvstore, (await createApp({ params }).init()).kvstore];
      const own = fc.oneof(...commandsOf(table));
      const command = fc.oneof(
        { arbitrary: own, weight: 3 },
        { arbitrary: fc.oneof(...commandsOf(COMMON)), weight: 1 },
      );
      const inspection = ['a', 'b', 'c', 'é'].flatMap((each) => [
        ...['get', 'hgetall', 'smembers', 'ttl'].map((name) => [name, each]),
        ['lrange', each, 0, -1],
      ]);

      const property = fc.asyncProperty(
        fc.array(command, { maxLength: 60, size: 'max' }),
        async (commands) => {
          const all = [['flushall'], ...commands, ...inspection, ['dbsize']];
          const [ours, theirs] = await Promise.all(
            clients.map((client) => Promise.all(all.map((each) => answer(client, each)))),
          );
          all.forEach((each, at) => assert.deepEqual([each, ours[at]], [each, theirs[at]]));
        },
      );
      await fc.assert(property, { seed: 4, numRuns: Number(process.env.RUNS ?? 150) });
    });
  }
});
