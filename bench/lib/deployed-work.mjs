// The kinds of work for the deployed app, in the form of those in work.mjs. Each check asks the database what
// the answer should be.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { bearer, ORGANISATIONS, organisationOf, TICKETS, tokenOf } from './help-desk.mjs';
import { answer } from './work.mjs';

const NEW_TICKET = { subject: 'The lift is stuck', status: 'open', priority: 4 };
/** Tickets to delete are numbered from here, far above the ids that POST reaches. */
const FIRST_TO_DELETE = 1e9;
/** More tickets than any app deletes in a second. One that ran out would get 404s, which end the run. */
const DELETES_A_SECOND = 25_000;

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
const statusOf = async (server, line) => (await server.send(line)).status;

/** A scope fills in no field, so its clients name their organisation. */
function bodyOf({ scope }, user, changes) {
  return JSON.stringify({ ...NEW_TICKET, orgId: scope ? organisationOf(user) : undefined, ...changes });
}

export function deployedWork(helpDesk) {
  const query = (server, sql) => helpDesk.query(server.settings, sql);
  const ticket = async (server, id) => (await query(server, `select * from tickets where id = ${id}`))[0];
  const comments = (server, id) =>
    query(server, `select * from comments where "ticketId" = ${id} order by id`);
  const page = (server) => query(server, 'select * from tickets where "orgId" = 3 order by id limit 20');
  const count = async (server, table) =>
    Number((await query(server, `select count(*) as n from ${table}`))[0].n);

  const getFrom = (base, expected = (row) => row) => ({
    lines: () => range(TICKETS / 2).map((id) => `GET ${base}/${id}\n${bearer(id)}`),
    async check(server) {
      const { json, headers } = await answer(server, `GET ${base}/13\n${bearer(3)}`, 200);
      assert.deepEqual(json, expected(await ticket(server, 13)));
      assert.ok(headers['x-request-id']);
      assert.equal(await statusOf(server, `GET ${base}/13\n${bearer(4)}`), 404);
      assert.equal(await statusOf(server, `GET ${base}/13\n${bearer('unknown')}`), 401);
      assert.equal(await statusOf(server, `GET ${base}/13`), 401);
    },
  });

  const listAt = (path, expected = (_server, row) => row) => ({
    lines: () => range(ORGANISATIONS).map((user) => `GET ${path}\n${bearer(user)}`),
    async check(server) {
      const rows = [];
      for (const row of await page(server)) rows.push(await expected(server, row));
      assert.equal(rows.length, 20);
      assert.deepEqual((await answer(server, `GET ${path}\n${bearer(3)}`, 200)).json, rows);
    },
  });

  /** Posts one ticket, and one that is invalid. The result is the first's response, and its stored row. */
  async function checkPost(server, base, changes, header = '') {
    const line = (more) =>
      `POST ${base} ${bodyOf(server.settings, 3, { ...changes, ...more })}\n${bearer(3)}${header}`;
    assert.equal(await statusOf(server, line({ subject: '' })), 400);
    const { json, headers } = await answer(server, line(), 201);
    const stored = await ticket(server, json.id);
    assert.deepEqual({ ...stored }, { id: json.id, orgId: 3, ...NEW_TICKET });
    assert.equal(headers.location, `${base}/${json.id}`);
    return { json, stored, line };
  }

  const postsTo = (base, settings, changes) =>
    range(ORGANISATIONS).map((user) => `POST ${base} ${bodyOf(settings, user, changes)}\n${bearer(user)}`);

  const post = {
    lines: (settings) => postsTo('/tickets', settings),
    countStored: (server) => count(server, 'tickets'),
    async check(server) {
      const { json, stored } = await checkPost(server, '/tickets');
      assert.deepEqual(json, stored);
    },
  };

  const transaction = {
    lines: (settings) => postsTo('/conversations', settings, { text: 'Please hurry.' }),
    countStored: (server) => count(server, 'comments'),
    async check(server) {
      const { json, stored } = await checkPost(server, '/conversations', { text: 'Please hurry.' });
      assert.equal(json.comments[0].text, 'Please hurry.');
      assert.deepEqual(json, { ...stored, comments: await comments(server, json.id) });
    },
  };

  const idempotent = {
    lines: (settings) =>
      postsTo('/retried', settings).map((line) => `${line}\nidempotency-key: ${randomUUID()}-<1>`),
    countStored: post.countStored,
    async check(server) {
      const { json, stored, line } = await checkPost(
        server,
        '/retried',
        {},
        `\nidempotency-key: ${randomUUID()}`,
      );
      assert.deepEqual(json, stored);
      const repeat = await answer(server, line(), 201);
      assert.deepEqual(repeat.json, stored);
      assert.equal(repeat.headers['idempotent-replayed'], 'true');
      assert.equal(await statusOf(server, line({ priority: 1 })), 422);
    },
  };

  const job = {
    lines: post.lines,
    countStored: (server) => count(server, server.settings.jobsTable),
    async check(server) {
      const before = await this.countStored(server);
      await post.check(server);
      assert.ok((await this.countStored(server)) > before);
    },
  };

  async function signIn(server, user) {
    const { headers } = await server.send(`POST /sign-in ${JSON.stringify({ token: tokenOf(user) })}`);
    return `cookie: ${headers['set-cookie'].map((cookie) => cookie.split(';')[0]).join('; ')}`;
  }

  const session = {
    async lines(_settings, _seconds, server) {
      const cookies = await Promise.all(range(ORGANISATIONS).map((user) => signIn(server, user)));
      return range(TICKETS / 2).map((id) => `GET /my-tickets/${id}\n${cookies[organisationOf(id) - 1]}`);
    },
    async check(server) {
      const cookie = await signIn(server, 3);
      assert.deepEqual(
        (await answer(server, `GET /my-tickets/13\n${cookie}`, 200)).json,
        await ticket(server, 13),
      );
      assert.equal(await statusOf(server, `GET /my-tickets/14\n${cookie}`), 404);
      assert.equal(await statusOf(server, 'GET /my-tickets/13'), 401);
    },
  };

  const get = getFrom('/tickets');

  const rowSecurity = {
    lines: get.lines,
    async check(server) {
      await get.check(server);
      // The policy is really in force: the app's own role sees nothing until it names a tenant.
      const asApp = { ...server.settings, adminUrl: server.settings.url };
      assert.deepEqual(await helpDesk.query(asApp, 'select id from tickets'), []);
    },
  };

  const patch = {
    // The subject counts up, so that every request changes its row.
    lines: () =>
      range(TICKETS / 2).map(
        (user) => `PATCH /tickets/${TICKETS / 2 + user} {"subject":"Try <1>"}\n${bearer(user)}`,
      ),
    async check(server) {
      const expected = { ...(await ticket(server, 13)), subject: randomUUID() };
      const line = `PATCH /tickets/13 {"subject":"${expected.subject}"}`;
      assert.equal(await statusOf(server, `${line}\n${bearer(4)}`), 404);
      assert.deepEqual((await answer(server, `${line}\n${bearer(3)}`, 200)).json, expected);
      assert.deepEqual(await ticket(server, 13), expected);
    },
  };

  let nextToDelete = FIRST_TO_DELETE;

  async function addTicketsToDelete(server, amount) {
    const first = nextToDelete;
    nextToDelete += amount;
    await query(server, `delete from tickets where id >= ${FIRST_TO_DELETE}`);
    await query(
      server,
      `insert into tickets (id, "orgId", subject, status, priority) overriding system value
        select id, 3, 'Spam', 'closed', 1 from generate_series(${first}, ${first + amount - 1}) id`,
    );
    // Left to autovacuum, this work would fall into some app's turn.
    await query(server, 'vacuum analyze tickets');
    return first;
  }

  const remove = {
    lines: async (_settings, seconds, server) => [
      `DELETE /tickets/<${await addTicketsToDelete(server, seconds * DELETES_A_SECOND)}>\n${bearer(3)}`,
    ],
    async check(server) {
      const id = await addTicketsToDelete(server, 1);
      assert.equal(await statusOf(server, `DELETE /tickets/${id}\n${bearer(4)}`), 404);
      assert.equal(await statusOf(server, `DELETE /tickets/${id}\n${bearer(3)}`), 204);
      assert.equal(await ticket(server, id), undefined);
    },
  };

  return {
    get,
    list: listAt('/tickets?limit=20'),
    post,
    patch,
    delete: remove,
    override: getFrom('/overridden', (row) => ({ ...row, urgent: row.priority > 3 })),
    transaction,
    idempotent,
    include: listAt('/tickets?limit=20&include=comments', async (server, row) => ({
      ...row,
      comments: await comments(server, row.id),
    })),
    session,
    job,
    rowSecurity,
  };
}
