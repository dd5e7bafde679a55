const {
  INSERT,
  KEY,
  SLEEP,
  collections,
  created,
  fromProject,
  itemOf,
  itemSchema,
  settings,
  userOf,
} = require('./common.cjs');

const Ravel = fromProject('ravel');
const {
  Module,
  Resource,
  Routes,
  authconfig,
  authenticated,
  cache,
  decorate,
  mapping,
  transaction,
  validate,
} = Ravel;
const { port, postgres, redis, cached, files, deadline, background, traced } = settings;
const app = new Ravel({ root: '/' }).set('port', port).set('host', '127.0.0.1').set('keygrip keys', [KEY]);

for (const base of collections) {
  class Items extends Resource {
    constructor() {
      super(base);
    }
    async getAll() {
      return [];
    }
    async get(ctx) {
      return itemOf(ctx.params.id);
    }
    async post(ctx) {
      return created(ctx.request.body);
    }
  }
  app.resource(cached ? decorate(Items, [], { get: [cache] }) : Items);
}

if (files) app.set('koa public directory', __dirname);

if (deadline) app.set('request timeout', 30_000);

if (traced) {
  const { countSpans } = require('./tracing.cjs');
  class Spans extends Resource {
    constructor() {
      super('/spans');
    }
    getAll() {
      return countSpans();
    }
  }
  app.resource(Spans);
}

if (background) {
  const { job } = fromProject('ravel/jobs');
  const { Channel, message } = fromProject('ravel/sockets');
  class Mail extends Module {
    async send() {}
  }
  class Chat extends Channel {
    constructor() {
      super('/chat');
    }
    say(ctx) {
      return ctx.data;
    }
  }
  app.module(decorate(Mail, [], { send: [job()] })).routes(decorate(Chat, [], { say: [message('say')] }));
}

if (postgres) {
  new (fromProject('ravel/providers/postgres').PostgresProvider)(app);
  app.set('postgres options', postgres);

  class Stored extends Resource {
    constructor() {
      super('/stored');
    }
    async post(ctx) {
      const { name, price } = ctx.input.body;
      const { rows } = await ctx.transaction.postgres.query(INSERT, [name, price]);
      return { id: rows[0].id, name, price };
    }
  }
  class Slow extends Resource {
    constructor() {
      super('/slow');
    }
    async post(ctx) {
      await ctx.transaction.postgres.query(SLEEP, [settings.slow]);
    }
  }
  if (settings.slow) app.resource(decorate(Slow, [transaction]));
  app.resource(decorate(Stored, [], { post: [transaction, validate({ body: itemSchema() })] }));
}

if (redis) {
  class Users extends Module {
    serializeUser = (user) => user.id;
    deserializeUser = async (id) => userOf(id);
    verify = () => false;
  }
  class Account extends Routes {
    constructor() {
      super('/');
    }
    async signIn(ctx) {
      await ctx.login(userOf(1));
    }
    async me(ctx) {
      return ctx.state.user;
    }
  }
  app
    .set('redis host', '127.0.0.1')
    .set('redis port', redis)
    .module(decorate(Users, [authconfig]));
  app.routes(
    decorate(Account, [], {
      signIn: [mapping('POST', 'sign-in')],
      me: [mapping('GET', 'me'), authenticated],
    }),
  );
}

app.start();
