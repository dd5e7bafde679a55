// Records what an app sends to its database and to Redis for one request, through proxies on loopback.
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { check } from './compare.mjs';
import { startServer } from './server.mjs';

/** Answers are held this long, so that all that a client sends without waiting counts as one round trip. */
const ANSWER_DELAY_MS = 10;
/** How long to wait for what an app sends after its response. */
const SETTLE_MS = 200;
const WARM_UP_REQUESTS = 3;

/** A reader takes the bytes of one connection, and gives the next message's size and statement, if it is whole. */
function postgresReader() {
  const prepared = new Map();
  let hasStarted = false;
  let lastParsed;
  return (bytes) => {
    // The first message has no type byte.
    const offset = hasStarted ? 1 : 0;
    if (bytes.length < offset + 4) return undefined;
    const size = offset + bytes.readInt32BE(offset);
    if (bytes.length < size) return undefined;
    const type = hasStarted && String.fromCharCode(bytes[0]);
    hasStarted = true;
    const [first, second] = bytes.toString('utf8', 5, size).split('\0');
    if (type === 'Q') return { size, statement: first };
    if (type === 'P') {
      prepared.set(first, second);
      lastParsed = first;
    }
    if (type !== 'B') return { size };
    const mark = lastParsed === second ? '' : '[prepared] ';
    lastParsed = undefined;
    return { size, statement: mark + prepared.get(second) };
  };
}

function mysqlReader() {
  const COMMANDS = { 0x03: '', 0x16: '[prepare] ', 0x17: '[a prepared statement]', 0x0e: '[ping]' };
  return (bytes) => {
    if (bytes.length < 4) return undefined;
    const size = 4 + bytes.readUIntLE(0, 3);
    if (bytes.length < size) return undefined;
    const command = bytes[3] === 0 ? COMMANDS[bytes[4]] : undefined;
    if (command === undefined) return { size };
    const text = bytes[4] === 0x17 ? '' : bytes.toString('utf8', 5, size).replace(/^[^ -~]+/, '');
    return { size, statement: command + text };
  };
}

function redisReader() {
  return (bytes) => {
    const commands = [...String(bytes).matchAll(/\*\d+\r\n\$\d+\r\n(\w+)\r\n(?:\$\d+\r\n(.{0,60}))?/g)];
    return {
      size: bytes.length,
      statement: commands.map(([, name, key = '']) => `${name} ${key}`).join('; '),
    };
  };
}

/** A proxy for a port on loopback. `roundTrips` gains a list of statements for each round trip. */
async function startProxy(port, makeReader) {
  const roundTrips = [];
  const proxy = net.createServer({ noDelay: true }, (client) => {
    const server = net.connect({ port, host: '127.0.0.1', noDelay: true });
    const read = makeReader();
    let unread = Buffer.alloc(0);
    let current;
    client.on('data', (chunk) => {
      server.write(chunk);
      unread = Buffer.concat([unread, chunk]);
      while (unread.length > 0) {
        const message = read(unread);
        if (!message) break;
        unread = unread.subarray(message.size);
        if (!current) {
          current = [];
          roundTrips.push(current);
        }
        if (message.statement) current.push(message.statement.replace(/\s+/g, ' '));
      }
    });
    server.on('data', async (chunk) => {
      await sleep(ANSWER_DELAY_MS);
      current = undefined;
      client.write(chunk);
    });
    client.on('error', () => {}).on('close', () => server.destroy());
    server.on('error', () => {}).on('close', () => client.destroy());
  });
  await once(proxy.listen(0, '127.0.0.1').unref(), 'listening');
  return { port: proxy.address().port, roundTrips, close: () => proxy.close() };
}

/** For each kind of work, the round trips of one request to a warm app, as `{ database, redis }`. */
export async function traceRequests([file, settings], kinds) {
  const url = new URL(settings.url);
  const database = await startProxy(
    Number(url.port),
    settings.dialect === 'mysql' ? mysqlReader : postgresReader,
  );
  const redis = await startProxy(settings.redis, redisReader);
  url.port = database.port;
  const server = await startServer(file, { ...settings, url: url.href, redis: redis.port });

  const traces = [];
  for (const kind of kinds) {
    await check(server, kind);
    const [line] = await kind.lines(server.settings, 1, server);
    const send = async (turn) => {
      const { status, text } = await server.send(line.replace(/<(\d+)>/, (_, first) => Number(first) + turn));
      if (status >= 300) throw new Error(`${line}: ${status} ${text}`);
    };
    for (let turn = 0; turn < WARM_UP_REQUESTS; turn++) await send(turn);
    await sleep(SETTLE_MS);
    database.roundTrips.length = 0;
    redis.roundTrips.length = 0;
    await send(WARM_UP_REQUESTS);
    await sleep(SETTLE_MS);
    // Redis is pinged on a timer, whatever the requests.
    const commands = redis.roundTrips.filter(([first]) => first.trim() !== 'ping');
    traces.push({ database: [...database.roundTrips], redis: commands });
  }
  await server.stop();
  database.close();
  redis.close();
  return traces;
}
