// The deployed app, by hand on Fastify. `tuned` adds prepared statements, response schemas and a buffered log.
const Fastify = require('fastify');
const { settings } = require('../common.cjs');
const { body, changes, params, querystring, ticket } = require('./fastify-schemas.cjs');
const { connectRedis, fastifyOptions, logRequests, tokenOf } = require('./shared.cjs');
const sql = require('./statements.cjs');

const fastify = Fastify(fastifyOptions(Fastify));
const redis = connectRedis();
const variants =
  (settings.variants || settings.job || settings.rowSecurity) && require('./fastify-variants.cjs');
const getTicket = settings.rowSecurity ? variants.getUnderPolicy : sql.get;
const createTicket = settings.job ? variants.createWithJob : sql.create;

logRequests(fastify);
fastify.decorateRequest('user', null);

async function authenticate(request, reply) {
  const token = tokenOf(request);
  if (token) [request.user] = await sql.user([token]);
  if (!request.user) return reply.code(401).send({ message: 'Sign in first.' });
}

const route = (schema, response) => ({
  onRequest: authenticate,
  schema: settings.tuned && response ? { ...schema, response } : schema,
});

fastify.get(
  '/tickets',
  route({ querystring }, { 200: { type: 'array', items: ticket } }),
  async (request) => {
    const { orgId } = request.user;
    const rows = await sql.list([orgId, request.query.limit]);
    return request.query.include ? variants.withComments(orgId, rows) : rows;
  },
);

fastify.get('/tickets/:id', route({ params }, { 200: ticket }), async (request, reply) => {
  const [row] = await getTicket([request.user.orgId, request.params.id]);
  return row ?? reply.code(404).send();
});

fastify.post('/tickets', route({ body }, { 201: ticket }), async (request, reply) => {
  const { subject, status, priority } = request.body;
  const [row] = await createTicket([request.user.orgId, subject, status, priority]);
  reply.code(201).header('location', `/tickets/${row.id}`);
  return row;
});

fastify.patch('/tickets/:id', route({ params, body: changes }, { 200: ticket }), async (request, reply) => {
  const { subject, status, priority } = request.body;
  const [row] = await sql.update([request.user.orgId, request.params.id, subject, status, priority]);
  return row ?? reply.code(404).send();
});

fastify.delete('/tickets/:id', route({ params }), async (request, reply) => {
  const [row] = await sql.remove([request.user.orgId, request.params.id]);
  return reply.code(row ? 204 : 404).send();
});

if (settings.variants) variants.addRoutes(fastify, route, redis);

fastify.listen({ port: settings.port, host: '127.0.0.1' });
