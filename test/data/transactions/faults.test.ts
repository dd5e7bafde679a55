import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { transaction } from 'ravel';
import sinon from 'sinon';
import { captureLogs, createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { databaseServer, describeDatabases, freshDatabase, sql } from '../../support/databases';
import { isMariaDB } from '../../support/databases-servers';
import { gate, until } from '../../support/wait';
import { idOf, internals, killing, numbers, poolOf, relayTo } from './fixtures';

const BARE_500 = [500, 'Internal Server Error'];
const UNAVAILABLE = [503, 'The database is unavailable.'];
const answerOf = async (request) => request.then(({ status, text }) => [status, text]);
const ignore = () => {};

describeDatabases('faults', (kind) => {
  const BEGIN = kind === 'mysql' ? 'START TRANSACTION' : 'BEGIN';

  /** A site whose next statement with the word fails: on a server by a lost connection, in SQLite by an I/O error. */
  async function failingAt(word) {
    const site = await numbers(kind, { through: kind !== 'sqlite' && relayTo });
    if (site.relay) return (site.relay.on(word, 'cut'), site);
    const exec = sinon.stub(require('better-sqlite3').prototype, 'exec').callThrough();
    afterTest(() => exec.restore());
    exec.withArgs(sinon.match(word)).callsFake(() => {
      exec.restore();
      throw new Error(`disk I/O error in ${word}`);
    });
    return site;
  }

  it('BEGIN fails: 503, and the handler never runs', async () => {
    const site = await failingAt(BEGIN);
    site.handle = sinon.spy();
    assert.deepEqual(await answerOf(site.post('/x')), UNAVAILABLE);
    assert.ok(site.handle.notCalled);
    await site.assertRecovered();
  });

  it('COMMIT fails: 500, and nothing is kept', async () => {
    const site = await failingAt('COMMIT');
    assert.deepEqual(await answerOf(site.post('/x?n=1')), BARE_500);
    assert.deepEqual(await site.stored(), []);
    await site.assertRecovered();
  });

  it("ROLLBACK fails: the handler's error stands, and nothing is kept", async () => {
    const site = await failingAt('ROLLBACK');
    const logs = captureLogs(site.app);
    site.handle = (ctx) => site.add(1).then(() => ctx.throw(409, 'No.'));
    assert.deepEqual(await answerOf(site.post('/x')), [409, 'No.']);
    assert.match(JSON.stringify(logs), /A rollback failed/);
    await site.assertRecovered();
    assert.deepEqual(await site.stored(), [9999]);
  });

  it('a statement fails: no SQL in either form of the response', async () => {
    const site = await numbers(kind);
    site.handle = () => site.add('no_such_column');
    assert.deepEqual(await answerOf(site.post('/x')), BARE_500);
    const { json } = await site.post('/x', { headers: { accept: 'application/json' } });
    assert.deepEqual(json, { status: 500, title: BARE_500[1], detail: BARE_500[1] });
    await site.assertRecovered();
  });

  // MySQL has no deferred constraints.
  if (kind !== 'mysql') {
    it('a deferred constraint fails at commit', async () => {
      const site = await numbers(kind);
      await site.database.query(
        'create table uses (n integer references numbers deferrable initially deferred)',
      );
      site.handle = async (ctx) => {
        await site.add(1);
        await sql(ctx.transaction.db, 'insert into uses values (2)');
        ctx.body = { id: 1 };
      };
      const { status, text } = await site.post('/x');
      assert.deepEqual([status, text], [409, 'A row would refer to one that does not exist.']);
      await site.assertRecovered();
      assert.deepEqual(await site.stored(), [9999]);
    });

    it('the database has rolled back, and the handler caught the error', async () => {
      const site = await numbers(kind);
      const clash = `insert ${kind === 'sqlite' ? 'or rollback' : ''} into numbers values (1)`;
      site.handle = async (ctx) => {
        await site.add(1);
        await sql(ctx.transaction.db, clash).catch(ignore);
        await site.add(2).catch(ignore);
      };
      assert.deepEqual(await answerOf(site.post('/x')), BARE_500);
      assert.deepEqual(await site.stored(), []);
      await site.assertRecovered();
    });
  }

  it('the pool is exhausted: 503 after acquireTimeout', async () => {
    const site = await numbers(kind, { options: { ...poolOf(kind, 1), acquireTimeout: 700 } });
    const [held, released] = [gate(), gate()];
    const holding = site.db.scoped(() => (held.open(), released));
    await held;
    const refused = await Promise.all([1, 2, 3].map((n) => answerOf(site.post(`/x?n=${n}`))));
    assert.deepEqual(refused, Array(3).fill(UNAVAILABLE));
    released.open();
    await holding;
    await site.assertRecovered();
    assert.deepEqual(await site.stored(), [9999]);
  });

  it('clients hang up: their transactions still end', async () => {
    const site = await numbers(kind);
    let started = 0;
    site.handle = async (ctx) => {
      const gone = once(ctx.req.socket, 'close');
      started++;
      await gone;
      await site.add(ctx.query.n);
      if (ctx.query.n % 2) ctx.throw(409);
    };
    for (let n = 1; n <= 8; n++) {
      const abort = new AbortController();
      const request = site.post(`/x?n=${n}`, { signal: abort.signal });
      await until(() => started === n);
      abort.abort();
      await assert.rejects(request);
    }
    await site.assertRecovered();
    assert.deepEqual(await site.stored(), [2, 4, 6, 8, 9999]);
  });

  it('a client sends its body slowly: it holds no connection', async () => {
    const site = await numbers(kind, { options: poolOf(kind, 1) });
    const slow = net.connect(site.port, '127.0.0.1');
    afterTest(() => slow.destroy());
    slow.write(
      'POST /x?n=1 HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 2\r\n\r\n{',
    );
    await once(site.app.server, 'request');
    await site.assertRecovered();
    slow.write('}');
    assert.match(String(await once(slow, 'data')), /^HTTP\/1.1 204/);
    assert.deepEqual(await site.stored(), [1, 9999]);
  });

  if (kind === 'sqlite') return;

  it('the connection is killed in a transaction, whether or not the handler notices', async () => {
    const site = await numbers(kind);
    site.handle = async (ctx) => {
      await site.add(1);
      const lost = new Promise((resolve) => ctx.transaction.db.once('end', resolve));
      await site.database.query(killing(kind, await idOf(kind, ctx.transaction.db)));
      await lost;
      if (ctx.query.again) await site.add(2);
    };
    for (const path of ['/x', '/x?again=1']) assert.deepEqual(await answerOf(site.post(path)), BARE_500);
    assert.deepEqual(await site.stored(), []);
    await site.assertRecovered();
  });

  it('an idle connection is killed, noticed or not: no request fails', async () => {
    const site = await numbers(kind, { through: relayTo });
    await site.database.query(killing(kind, await site.db.scoped(() => idOf(kind, site.db.current()))));
    assert.equal((await site.post('/x?n=1')).status, 204);
    site.relay.on(BEGIN, 'cut');
    assert.equal((await site.post('/x?n=2')).status, 204);
    await site.assertRecovered();
  });

  it('the answer to COMMIT is lost: 500 and no retry, though the write is there', async () => {
    const site = await numbers(kind, { through: relayTo, decorators: [transaction({ retries: 3 })] });
    const followUp = sinon.spy();
    const handle = (site.handle = sinon.spy(() => site.add(1).then(() => site.db.afterCommit(followUp))));
    site.relay.on('COMMIT', 'lose answer');
    assert.deepEqual(await answerOf(site.post('/x')), BARE_500);
    assert.deepEqual([handle.callCount, followUp.callCount, await site.stored()], [1, 0, [1]]);
    await site.assertRecovered();
  });

  it('the server stops answering at BEGIN or ROLLBACK: the wait is bounded', async () => {
    const site = await numbers(kind, { through: relayTo, options: { acquireTimeout: 700 } });
    site.relay.on(BEGIN, 'stall');
    assert.deepEqual(await answerOf(site.post('/x?n=1')), UNAVAILABLE);
    site.relay.on('ROLLBACK', 'stall');
    site.handle = (ctx) => site.add(1).then(() => ctx.throw(409, 'No.'));
    assert.deepEqual(await answerOf(site.post('/x')), [409, 'No.']);
    await site.assertRecovered();
    assert.deepEqual(await site.stored(), [9999]);
  });

  it('a transaction costs two statements more than its own, and no others', async () => {
    const site = await numbers(kind, { through: relayTo });
    await site.post('/x?n=1');
    site.relay.sent.length = 0;
    await site.post('/x?n=2');
    assert.equal(site.relay.sent.length, 3);
  });

  describe('a deadlock', () => {
    /** Two requests that each lock a row, and then the other's. */
    async function collide(decorator, second) {
      const site = await numbers(kind, { decorators: [decorator] });
      await site.database.query('insert into numbers values (1), (2)');
      const both = gate();
      let runs = 0;
      const lock = (n) => sql(site.db.current(), `select n from numbers where n = ${n} for update`);
      site.handle = async ({ query: { n } }) => {
        await site.add(`1${n}`);
        await lock(n);
        if (++runs === 2) both.open();
        await both;
        await second(
          site,
          () => lock(3 - n),
          () => site.add(`2${n}`),
        );
      };
      const statuses = await Promise.all([1, 2].map(async (n) => (await site.post(`/x?n=${n}`)).status));
      const expected = [1, 2].flatMap((n) => (statuses[n - 1] === 204 ? [n, 10 + n, 20 + n] : [n]));
      assert.deepEqual(
        await site.stored(),
        expected.sort((a, b) => a - b),
      );
      await site.assertRecovered();
      return { statuses: statuses.sort(), runs };
    }

    it('fails one request', async () => {
      const outcome = await collide(transaction, (_, lock, add) => lock().then(add));
      assert.deepEqual(outcome, { statuses: [204, 500], runs: 2 });
    });

    it('is retried', async () => {
      const { statuses, runs } = await collide(transaction({ retries: 5 }), (_, lock, add) =>
        lock().then(add),
      );
      assert.deepEqual([statuses, runs > 2], [[204, 204], true]);
    });

    it('cannot be caught and half committed, even by a statement already queued', async () => {
      const { statuses } = await collide(transaction, async (_, lock, add) => {
        await Promise.allSettled([lock(), add()]);
      });
      assert.deepEqual(statuses, [204, 500]);
    });

    it('in a savepoint undoes as much as the database did', async () => {
      const { statuses } = await collide(transaction, ({ db }, lock, add) =>
        db.scoped({ propagation: 'savepoint' }, lock).catch(ignore).then(add),
      );
      assert.deepEqual(statuses, [204, kind === 'mysql' ? 500 : 204]);
    });
  });

  it('serializable transactions that conflict are retried until each sees the last', async () => {
    const site = await numbers(kind, {
      decorators: [transaction({ isolation: 'serializable', retries: 30 })],
    });
    site.handle = async ({ transaction: { db } }) => {
      const count = (await sql(db, 'select n from numbers')).length;
      await site.add(count + 1);
    };
    const responses = await Promise.all(Array.from({ length: 8 }, () => site.post('/x')));
    assert.deepEqual(new Set(responses.map(({ status }) => status)), new Set([204]));
    assert.deepEqual(await site.stored(), [1, 2, 3, 4, 5, 6, 7, 8]);
  });

  it('the login is refused: no password in the response or the log', async () => {
    const url = new URL((await freshDatabase(kind)).options);
    Object.assign(url, { username: 'stranger', password: 'hunter2' });
    // Without TLS the driver would give up before MySQL had seen the password.
    if (kind === 'mysql' && !isMariaDB) url.searchParams.set('allowPublicKeyRetrieval', 'true');
    const site = await numbers(kind, { options: { url: url.href } });
    const logs = captureLogs(site.app);
    assert.deepEqual(await answerOf(site.post('/x?n=1')), UNAVAILABLE);
    assert.match(JSON.stringify(logs), /stranger/);
    assert.doesNotMatch(JSON.stringify(logs), /hunter2/);
  });

  it('the server is restarted under load, and is down when another app starts', async function () {
    this.timeout(90_000);
    const server = await databaseServer(kind);
    afterTest(server.start);
    const site = await numbers(kind);
    const answers = new Map();
    let [next, isLoaded] = [0, true];
    afterTest(() => (isLoaded = false));
    const load = Array.from({ length: 6 }, async () => {
      for (let n; isLoaded && (n = --next);) answers.set(n, await answerOf(site.post(`/x?n=${n}`)));
    });
    const latest = () => [...answers.values()].at(-1)?.[0];
    await until(() => answers.size > 20);
    await server.stop();
    await until(() => latest() === 503);

    const other = await createApp({ setup: (app) => site.database.register(app) }).start();
    const [probe] = internals(other).probes();
    await assert.rejects(other.db.scoped(ignore), { status: 503 });
    await assert.rejects(probe.check());

    await server.start();
    await until(() => latest() === 204);
    isLoaded = false;
    await Promise.all([...load, other.db.scoped(ignore), probe.check()]);
    const stored = new Set(await site.stored());
    for (const [n, answer] of answers) {
      if (answer[0] === 204) assert.ok(stored.has(n), `${n} was acknowledged`);
      else if (answer[0] === 503) assert.deepEqual([answer, stored.has(n)], [UNAVAILABLE, false]);
      else assert.deepEqual(answer, BARE_500);
    }
    await site.assertRecovered();
  });
});
