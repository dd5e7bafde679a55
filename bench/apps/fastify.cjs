const fastify = require('fastify')();
const { SLEEP, collections, created, fromProject, itemOf, settings } = require('./common.cjs');

const { port, postgres, schemas, slow, traced } = settings;

// Fastify's docs advise response schemas. They are optional and slow its start, so it runs both ways.
const [text, integer] = [{ type: 'string' }, { type: 'integer' }];
const answering = (status, properties) =>
  schemas ? { schema: { response: { [status]: { type: 'object', properties } } } } : {};

if (traced) {
  const { countSpans } = require('./tracing.cjs');
  // Its cheapest settings, which make one span for each request, as Ravel does.
  const otel = new (require('@fastify/otel'))({ instrumentHooks: false, instrumentHandler: false });
  // The plugin sees only the routes that are added once it has loaded.
  fastify.register(otel.plugin()).after(() => {
    addCollections();
    fastify.get('/spans', countSpans);
  });
} else addCollections();

function addCollections() {
  for (const base of collections) {
    const item = { id: text, name: text, price: integer, tags: { type: 'array', items: text } };
    fastify.get(base, async () => []);
    fastify.get(`${base}/:id`, answering(200, item), async (request) => itemOf(request.params.id));
    fastify.post(
      base,
      answering(201, { id: integer, name: text, price: integer }),
      async (request, reply) => {
        const made = created(request.body);
        reply.code(201).header('location', `${base}/${made.id}`);
        return made;
      },
    );
  }
}

if (slow) {
  const pool = new (fromProject('pg').Pool)({ connectionString: postgres });
  fastify.post('/slow', async (_request, reply) => {
    const client = await pool.connect();
    try {
      await client.query('BEGIN');
      await client.query(SLEEP, [slow]);
      await client.query('COMMIT');
      return reply.code(204).send();
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  });
}

fastify.listen({ port, host: '127.0.0.1' });
