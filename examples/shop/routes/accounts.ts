import { body, doc, inject, mapping, rateLimit, Routes, validate, type Context } from 'ravel';
import { z } from 'zod';
import Accounts, { USERNAME } from '../modules/accounts';

const user = z.object({ id: z.int().min(1), name: z.string(), role: z.enum(['customer', 'admin']) });

const signUp = {
  body: z.object({
    username: z.string().regex(USERNAME, 'A name is 2 to 30 letters, digits, dots or dashes.'),
    password: z.string().min(8, 'A password has 8 characters or more.').max(200),
  }),
  response: z.object({ user }),
};

export default class AccountRoutes extends Routes {
  @inject(Accounts) accounts!: Accounts;

  constructor() {
    super('/auth');
  }

  @mapping('POST', 'signup')
  @doc({ summary: 'Sign up', description: 'Then sign in with `POST /auth/login`.' })
  @rateLimit({ limit: 10, per: 60 })
  @body({ limit: '2kb' })
  @validate(signUp)
  async signUp(ctx: Context<typeof signUp>) {
    const { username, password } = ctx.input.body;
    return { user: await this.accounts.signUp(username, password) };
  }

  @mapping('GET', 'me')
  @doc({ summary: 'Who is signed in, if anyone' })
  @validate({ response: z.object({ user: user.nullable() }) })
  me(ctx: Context) {
    return { user: ctx.user ?? null };
  }
}
