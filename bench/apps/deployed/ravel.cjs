// The deployed app on Ravel: a help desk whose tickets belong to organisations.
const { KEY, fromProject, settings } = require('../common.cjs');

const Ravel = fromProject('ravel');
const { belongsTo, field, hasMany, Model, ModelResource } = fromProject('ravel/models');
const { Module, authconfig, authenticated, decorate, inject } = Ravel;
const { port, redis, dialect, url, scope, sync, rowSecurity } = settings;

const app = new Ravel({ root: '/' })
  .set('port', port)
  .set('host', '127.0.0.1')
  .set('keygrip keys', [KEY])
  .set('log format', 'json')
  .set('request log', true)
  .set('request timeout', 30_000)
  .set('redis host', '127.0.0.1')
  .set('redis port', redis);

const { PostgresProvider, MySQLProvider } = fromProject(`ravel/providers/${dialect}`);
new (PostgresProvider ?? MySQLProvider)(app);
app.set(`${dialect} options`, url);
if (sync) app.set('sync models', true).set('health path', '/health');
if (rowSecurity) app.set('row security', true);

// With `scope`, the app has no tenants, and writes the condition itself.
const modelOptions = scope ? {} : { tenant: 'orgId' };
const resourceOptions = scope ? { scope: (ctx) => ({ orgId: ctx.state.user.orgId }) } : {};
if (scope) {
  app.decorateRoutes(authenticated);
} else {
  const { tenant } = fromProject('ravel/tenancy');
  app.decorateRoutes(
    authenticated,
    tenant((ctx) => ctx.state.user?.orgId),
  );
}

class Users extends Model('users', {
  orgId: field.int(),
  name: field.string({ max: 80 }),
  token: field.string({ max: 64, unique: true, hidden: true }),
}) {}

class Tickets extends Model(
  'tickets',
  {
    orgId: field.int(),
    subject: field.string({ min: 1, max: 80 }),
    status: field.enum(['open', 'closed']),
    priority: field.int({ min: 1, max: 5 }),
  },
  {
    ...modelOptions,
    relations: { comments: hasMany('comments', 'ticketId') },
    // A tenant Model gets this index without asking.
    indexes: scope ? [{ fields: ['orgId', 'id'] }] : [],
  },
) {}

class Comments extends Model(
  'comments',
  { orgId: field.int(), ticketId: field.int({ index: true }), text: field.string({ min: 1 }) },
  { ...modelOptions, relations: { ticket: belongsTo('tickets', 'ticketId') } },
) {}

class Accounts extends Module {
  constructor(users) {
    super();
    this.users = users;
  }
  verifyToken(token) {
    return this.users.find({ token });
  }
  serializeUser(user) {
    return user.id;
  }
  deserializeUser(id) {
    return this.users.get(id);
  }
}

class TicketsResource extends ModelResource(Tickets, { ...resourceOptions, include: ['comments'] }) {
  constructor() {
    super('/tickets');
  }
}

app.module(Users).module(Tickets).module(Comments).resource(TicketsResource);
app.module(decorate(Accounts, [authconfig, inject('users')]));

if (settings.variants) require('./ravel-variants.cjs').addVariants(app, Tickets, resourceOptions);
if (settings.job) require('./ravel-variants.cjs').addJob(app);

app.start();
