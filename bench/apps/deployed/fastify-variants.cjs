// The deployed app's variants, by hand on Fastify and PostgreSQL.
const { createHash } = require('node:crypto');
const { KEY } = require('../common.cjs');
const { body, params } = require('./fastify-schemas.cjs');
const sql = require('./statements.cjs');

const { statement, inTransaction } = sql;
const COMMENT = 'id, "orgId", "ticketId", text';
const userById = statement('userById', 'select id, "orgId", name from users where id = $1');
const commentsOf = statement(
  'commentsOf',
  `select ${COMMENT} from comments where "orgId" = $1 and "ticketId" = any($2) order by id`,
);
const addComment = statement(
  'addComment',
  `insert into comments ("orgId", "ticketId", text) values ($1, $2, $3) returning ${COMMENT}`,
);
const addJob = statement('addJob', 'insert into jobs (name, org_id, payload) values ($1, $2, $3)');
const reserveKey = statement(
  'reserveKey',
  'insert into idempotency_keys (id, fingerprint) values ($1, $2) on conflict do nothing returning id',
);
const readKey = statement('readKey', 'select fingerprint, response from idempotency_keys where id = $1');
const saveKey = statement('saveKey', 'update idempotency_keys set response = $2 where id = $1');
const getById = statement(
  'getById',
  'select id, "orgId", subject, status, priority from tickets where id = $1',
);

const valuesOf = ({ user, body }) => [user.orgId, body.subject, body.status, body.priority];

exports.withComments = async (orgId, tickets) => {
  const byId = new Map();
  for (const ticket of tickets) {
    ticket.comments = [];
    byId.set(ticket.id, ticket);
  }
  for (const comment of await commentsOf([orgId, [...byId.keys()]]))
    byId.get(comment.ticketId).comments.push(comment);
  return tickets;
};

exports.createWithJob = (values) =>
  inTransaction(async (client) => {
    const rows = await sql.create(values, client);
    await addJob(['confirm', rows[0].orgId, JSON.stringify(rows[0])], client);
    return rows;
  });

// The organisation is an integer from the database, so it can share BEGIN's round trip.
exports.getUnderPolicy = ([orgId, id]) =>
  inTransaction((client) => getById([id], client), `BEGIN; SET LOCAL app.org = ${orgId}`);

async function createOnce(request, reply) {
  const key = `${request.user.id}:${request.headers['idempotency-key']}`;
  const fingerprint = createHash('sha256').update(JSON.stringify(request.body)).digest('base64');
  const row = await inTransaction(async (client) => {
    const [reserved] = await reserveKey([key, fingerprint], client);
    if (!reserved) {
      const [first] = await readKey([key], client);
      if (first.fingerprint !== fingerprint)
        throw Object.assign(new Error('Reused key.'), { statusCode: 422 });
      reply.header('idempotent-replayed', 'true');
      return JSON.parse(first.response);
    }
    const [created] = await sql.create(valuesOf(request), client);
    await saveKey([key, JSON.stringify(created)], client);
    return created;
  });
  reply.code(201).header('location', `/retried/${row.id}`);
  return row;
}

async function startConversation(request, reply) {
  const made = await inTransaction(async (client) => {
    const [ticket] = await sql.create(valuesOf(request), client);
    const comments = await addComment([ticket.orgId, ticket.id, request.body.text], client);
    return { ...ticket, comments };
  });
  reply.code(201).header('location', `/conversations/${made.id}`);
  return made;
}

/** A plugin of its own, so that the other routes don't pay for sessions. */
async function sessionRoutes(fastify, { redis }) {
  const store = {
    get: (id, done) => redis.get(id, (error, stored) => done(error, stored && JSON.parse(stored))),
    set: (id, session, done) => redis.set(id, JSON.stringify(session), 'EX', 3600, done),
    destroy: (id, done) => redis.del(id, done),
  };
  await fastify.register(require('@fastify/cookie'));
  // The cheapest settings: nothing is written unless the session changes.
  await fastify.register(require('@fastify/session'), {
    secret: KEY,
    store,
    rolling: false,
    saveUninitialized: false,
    cookie: { secure: false },
  });

  fastify.post('/sign-in', async (request, reply) => {
    const [user] = await sql.user([request.body.token]);
    if (user) request.session.userId = user.id;
    return reply.code(user ? 204 : 401).send();
  });

  fastify.get('/my-tickets/:id', { schema: { params } }, async (request, reply) => {
    const { userId } = request.session;
    const [user] = userId ? await userById([userId]) : [];
    if (!user) return reply.code(401).send({ message: 'Sign in first.' });
    const [row] = await sql.get([user.orgId, request.params.id]);
    return row ?? reply.code(404).send();
  });
}

exports.addRoutes = (fastify, route, redis) => {
  const conversation = {
    ...body,
    properties: { ...body.properties, text: { type: 'string', minLength: 1, maxLength: 255 } },
    required: [...body.required, 'text'],
  };
  fastify.get('/overridden/:id', route({ params }), async (request, reply) => {
    const [row] = await sql.get([request.user.orgId, request.params.id]);
    return row ? { ...row, urgent: row.priority > 3 } : reply.code(404).send();
  });
  fastify.post('/conversations', route({ body: conversation }), startConversation);
  fastify.post('/retried', route({ body }), createOnce);
  fastify.register(sessionRoutes, { redis });
};
