// The deployed app's variants on Ravel. Each changes one thing.
const { fromProject, settings } = require('../common.cjs');
const { ticketSchema } = require('./shared.cjs');

const {
  ApplicationError,
  Module,
  Resource,
  Routes,
  allowAnonymous,
  decorate,
  idempotent,
  inject,
  mapping,
  transaction,
  validate,
} = fromProject('ravel');
const { ModelResource } = fromProject('ravel/models');

exports.addVariants = (app, Tickets, resourceOptions) => {
  class Overridden extends ModelResource(Tickets, resourceOptions) {
    constructor() {
      super('/overridden');
    }
    async get(ctx) {
      await super.get(ctx);
      ctx.body = { ...ctx.body, urgent: ctx.body.priority > 3 };
    }
  }

  class MyTickets extends ModelResource(Tickets, resourceOptions) {
    constructor() {
      super('/my-tickets');
    }
  }

  class Retried extends ModelResource(Tickets, resourceOptions) {
    constructor() {
      super('/retried');
    }
  }

  class Conversations extends Resource {
    constructor(tickets, comments) {
      super('/conversations');
      this.tickets = tickets;
      this.comments = comments;
    }
    async post(ctx) {
      const { text, ...values } = ctx.input.body;
      const organisation = settings.scope ? { orgId: ctx.state.user.orgId } : undefined;
      const ticket = await this.tickets.create({ ...values, ...organisation });
      const comment = await this.comments.create({ ticketId: ticket.id, text, ...organisation });
      return { ...ticket, comments: [comment] };
    }
  }

  class SignIn extends Routes {
    constructor(users) {
      super('/');
      this.users = users;
    }
    async signIn(ctx) {
      const user = await this.users.find({ token: ctx.request.body.token });
      if (!user) throw new ApplicationError.Authentication('Unknown token.');
      await ctx.login(user);
    }
  }

  const body = ticketSchema().extend({ text: fromProject('zod').z.string().min(1).max(255) });
  app.resource(Overridden).resource(MyTickets);
  app.resource(decorate(Retried, [idempotent]));
  app.resource(
    decorate(Conversations, [inject('tickets', 'comments')], { post: [transaction, validate({ body })] }),
  );
  app.routes(decorate(SignIn, [inject('users')], { signIn: [mapping('POST', 'sign-in'), allowAnonymous] }));
};

/** Each new ticket adds a job. Running it is the work of another process, as it is for Fastify. */
exports.addJob = (app) => {
  const { job } = fromProject('ravel/jobs');
  class Letters extends Module {
    async confirm() {}
  }
  app.module(decorate(Letters, [], { confirm: [job({ on: 'tickets.created' })] }));
  app.set('run jobs', false);
};
