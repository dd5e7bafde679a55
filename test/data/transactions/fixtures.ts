import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { setImmediate as tick } from 'node:timers/promises';
import { DatabaseProvider, transaction } from 'ravel';
import { internalsOf } from '../../support/internals';
import { createApp, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { freshDatabase, sql } from '../../support/databases';
import { freshMongo } from '../../support/mongo';
import { failureOf, gate, until } from '../../support/wait';

export const POOL_SIZE = 4;
export const poolOf = (kind, size = POOL_SIZE) =>
  ({ sqlite: {}, postgres: { max: size }, mysql: { connectionLimit: size }, mongo: { maxPoolSize: size } })[
    kind
  ];

export const internals = (app) => internalsOf(app).transactions;
export const reasonOf = async (work) => (await failureOf(work)).reason;
export const fail = (message = 'on purpose') => {
  throw new Error(message);
};
export const conflict = () => Object.assign(new Error('deadlock'), { code: '40P01' });

/** A provider with the four classic methods alone. It lists its calls, and rejects those in `failing`. */
export class Recorder extends DatabaseProvider {
  failing = new Set();

  constructor(app, name, calls) {
    super(app, name);
    this.calls = calls;
  }

  async note(call) {
    await tick();
    this.calls.push(`${call} ${this.name}`);
    if (this.failing.has(call)) throw new Error(`${call} failed`);
  }

  async getTransactionConnection(options) {
    await this.note('begin');
    return { of: this.name, options };
  }

  exitTransaction(_connection, shouldCommit) {
    return this.note(shouldCommit ? 'commit' : 'rollback');
  }
}

/** The same, with everything optional too. */
export class FullRecorder extends Recorder {
  supports = { isolation: ['read committed', 'repeatable read', 'serializable'], readOnly: true };

  enterSavepoint() {
    return this.note('savepoint');
  }

  exitSavepoint(_connection, _name, shouldKeep) {
    return this.note(shouldKeep ? 'keep' : 'undo');
  }
}

/** Parts for an app with recording providers, by default a and b. */
export function recorders(classes = { a: Recorder, b: Recorder }) {
  const made = { calls: [] };
  made.setup = (app) => {
    for (const [name, Class] of Object.entries(classes)) made[name] = new Class(app, name, made.calls);
  };
  return made;
}

/** A started app with recording providers. */
export async function recorded(classes = undefined, parts = {}) {
  const made = recorders(classes);
  const app = await createApp({ ...parts, setup: made.setup }).start();
  return { ...made, app, db: app.db };
}

/**
 * A site on a real table of numbers. POST /x runs `site.handle` in a transaction; until a test replaces
 * it, that stores ?n=. `stored()` reads the table from outside the app.
 */
export async function numbers(kind, { options = {}, through, decorators = [transaction], ...parts } = {}) {
  const isMongo = kind === 'mongo';
  const database = await (isMongo ? freshMongo() : freshDatabase(kind));
  if (!isMongo) await database.query('create table numbers (n integer primary key)');
  const relay = through && (await through(database.options));
  const site = await serveOne('POST', (ctx) => site.handle(ctx), {
    ...parts,
    decorators,
    setup: (app) =>
      database.register(app, 'db', { ...poolOf(kind), ...options, ...(relay && { url: relay.url }) }),
  });
  const { db } = site.app;
  const insert = (connection, n) =>
    isMongo
      ? connection.collection('numbers').insertOne({ _id: Number(n) })
      : sql(connection, `insert into numbers values (${n})`);
  const add = (n) => insert(db.current(), n);
  const read = async (query) => (await query('select n from numbers order by n')).map(({ n }) => n);
  const store = async (ctx) => void (await add(Number(ctx.query.n)));

  /** Checks that every connection can be had at once, and that the next request succeeds. */
  async function assertRecovered() {
    const size = kind === 'sqlite' ? 1 : (options.max ?? options.connectionLimit ?? POOL_SIZE);
    const all = gate();
    let held = 0;
    const hold = () => db.scoped(() => (++held === size ? all.open() : all)).finally(all.open);
    await Promise.all(Array.from({ length: size }, hold));
    site.handle = store;
    assert.equal((await site.post('/x?n=9999')).status, 204);
    assert.equal((await site.stored()).at(-1), 9999);
    await until(async () => (await openTransactions(database)) === 0);
  }

  return Object.assign(site, {
    database,
    relay,
    db,
    add,
    handle: store,
    insert,
    stored: () => (isMongo ? database.outside.collection('numbers').distinct('_id') : read(database.query)),
    seen: () => db.scoped(() => read((text) => sql(db.current(), text))),
    assertRecovered,
  });
}

async function openTransactions({ kind, query, openTransactions: onMongo }) {
  if (kind === 'mongo') return onMongo();
  // On the other two, an open transaction on the table would hold this up.
  if (kind === 'sqlite') return query('begin immediate').then(() => 0);
  if (kind === 'mysql') return query('lock tables numbers write').then(() => 0);
  const text = "select 1 from pg_stat_activity where datname = current_database() and state like 'idle in%'";
  return (await query(text)).length;
}

/** The server's number for a connection, and the statement that kills it. */
export async function idOf(kind, connection) {
  const [{ id }] = await sql(
    connection,
    `select ${kind === 'mysql' ? 'connection_id' : 'pg_backend_pid'}() as id`,
  );
  return id;
}
export const killing = (kind, id) => (kind === 'mysql' ? `kill ${id}` : `select pg_terminate_backend(${id})`);

/**
 * Stands between an app and the test's own server. `on(word, fault)` spoils the next statement with that
 * word: 'cut' drops the connection first, 'lose answer' once the server has replied, 'stall' holds it back.
 * 'hold answer' keeps the reply until `release()`. `moveTo(port)` sends later connections to another server.
 */
export async function relayTo(url) {
  const target = new URL(url);
  let port = Number(target.port);
  const held = [];
  const sockets = new Set();
  let trap;
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port, host: '127.0.0.1', noDelay: true });
    const cut = () => [near, far].forEach((socket) => socket.destroy());
    for (const socket of [near, far]) sockets.add(socket.on('error', cut).on('close', cut));
    let fault;
    near.on('data', (bytes) => {
      relay.sent.push(bytes.toString('latin1'));
      if (trap && bytes.includes(trap.word)) {
        fault = trap.fault;
        if (--trap.times === 0) trap = undefined;
      }
      if (fault === 'cut') cut();
      else if (fault !== 'stall') far.write(bytes);
    });
    far.on('data', (bytes) => {
      if (fault === 'lose answer') cut();
      else if (fault === 'hold answer') held.push(() => ((fault = undefined), near.write(bytes)));
      else near.write(bytes);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  target.port = server.address().port;
  const relay = {
    url: target.href,
    sent: [],
    on: (word, fault, times = 1) => (trap = { word, fault, times }),
    held,
    release: () => held.splice(0).forEach((send) => send()),
    moveTo: (other) => (port = other),
  };
  return relay;
}
