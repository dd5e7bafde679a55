const fastify = require('fastify')();
const {
  INSERT,
  KEY,
  SLEEP,
  collections,
  created,
  itemOf,
  itemSchema,
  settings,
  userOf,
} = require('./common.cjs');

const { port, postgres, redis, schemas, products, traced } = settings;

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

if (products) {
  const table = require('./products.cjs')[products](postgres);
  const params = { type: 'object', properties: { id: integer } };
  const properties = {
    name: { ...text, minLength: 1, maxLength: 80 },
    price: { ...integer, minimum: 1 },
    stock: integer,
  };
  const body = { type: 'object', properties, additionalProperties: false };
  const required = Object.keys(properties);
  const orNotFound = (row, reply) => row ?? reply.code(404).send();

  fastify.get('/products', async () => table.list());
  fastify.get('/products/:id', { schema: { params } }, async (request, reply) =>
    orNotFound(await table.get(request.params.id), reply),
  );
  fastify.post('/products', { schema: { body: { ...body, required } } }, async (request, reply) => {
    const row = await table.create(request.body);
    reply.code(201).header('location', `/products/${row.id}`);
    return row;
  });
  fastify.patch('/products/:id', { schema: { params, body } }, async (request, reply) =>
    orNotFound(await table.update(request.params.id, request.body), reply),
  );
  fastify.delete('/products/:id', { schema: { params } }, async (request, reply) =>
    reply.code((await table.remove(request.params.id)) ? 204 : 404).send(),
  );
} else if (postgres) {
  const pool = new (require('pg').Pool)({ connectionString: postgres });
  const schema = itemSchema();
  fastify.post('/stored', async (request, reply) => {
    const parsed = schema.safeParse(request.body);
    if (!parsed.success) return reply.code(400).send(parsed.error.issues);
    const { name, price } = parsed.data;
    const client = await pool.connect();
    try {
      await client.query('BEGIN');
      const { rows } = await client.query(INSERT, [name, price]);
      await client.query('COMMIT');
      reply.code(201).header('location', `/stored/${rows[0].id}`);
      return { id: rows[0].id, name, price };
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  });
  if (settings.slow) {
    fastify.post('/slow', async (_request, reply) => {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await client.query(SLEEP, [settings.slow]);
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
}

if (redis) {
  const client = new (require('ioredis'))(redis, '127.0.0.1');
  const passport = require('@fastify/passport').default;
  const store = {
    get: (id, done) => client.get(id, (error, stored) => done(error, stored && JSON.parse(stored))),
    set: (id, session, done) => client.set(id, JSON.stringify(session), 'EX', 3600, done),
    destroy: (id, done) => client.del(id, done),
  };
  fastify.register(require('@fastify/cookie'));
  // The cheapest settings: nothing is written unless the session changes.
  fastify.register(require('@fastify/session'), {
    secret: KEY,
    store,
    rolling: false,
    saveUninitialized: false,
    cookie: { secure: false },
  });
  fastify.register(passport.initialize());
  fastify.register(passport.secureSession());
  passport.registerUserSerializer(async (user) => user.id);
  passport.registerUserDeserializer(async (id) => userOf(id));
  fastify.post('/sign-in', async (request, reply) => {
    await request.logIn(userOf(1));
    return reply.code(204).send();
  });
  fastify.get('/me', async (request, reply) => request.user ?? reply.code(401).send());
}

fastify.listen({ port, host: '127.0.0.1' });
