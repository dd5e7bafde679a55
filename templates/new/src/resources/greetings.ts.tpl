import { inject, Resource, validate, type Context } from 'ravel';
import { z } from 'zod';
import Greetings from '../modules/greetings.js';

const greeting = {
  query: z.object({ name: z.string().min(1).max(80).default('world') }),
  response: z.object({ message: z.string() }),
};

export default class GreetingsResource extends Resource {
  @inject(Greetings) greetings!: Greetings;

  constructor() {
    super('/greetings');
  }

  @validate(greeting)
  getAll(ctx: Context<typeof greeting>) {
    ctx.body = { message: this.greetings.greet(ctx.input.query.name) };
  }
}
