import { authenticated, inject, Resource, validate, type Context } from 'ravel';
import { z } from 'zod';
import Mailer from '../modules/mailer.js';

const invite = { body: z.object({ to: z.email() }), response: z.object({ to: z.string(), at: z.string() }) };

@authenticated
export default class Invites extends Resource {
  @inject(Mailer) mailer!: Mailer;

  constructor() {
    super('/invites');
  }

  @validate(invite)
  post(ctx: Context<typeof invite>): void {
    this.mailer.send(`Welcome, ${ctx.input.body.to}`);
    ctx.body = { to: ctx.input.body.to, at: new Date(0), secret: true };
  }
}
