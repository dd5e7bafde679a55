import { allowAnonymous, inject, mapping, rateLimit, Routes, status, validate } from 'ravel';
import type { AuthenticatedContext, Context, User } from 'ravel';
import { hashPassword, verifyPassword } from 'ravel/providers/local';
import { z } from 'zod';
import { ApiError } from '../errors';
import Users from '../models/users';
import Tokens from '../modules/tokens';
import { BLANK, profile, text } from '../schemas';

const email = z.email({ error: ({ input }) => (input ? 'is invalid' : BLANK) });
const account = z.object({ username: text(60), email, password: text(200).min(8, 'is too short') });
const clearable = z
  .string()
  .max(2000, 'is too long')
  .nullable()
  .transform((value) => value || null);

const response = z.object({ user: profile.omit({ following: true }).extend({ email, token: z.string() }) });
const register = { body: z.object({ user: account }), response };
const logIn = { body: z.object({ user: z.object({ email, password: text(200) }) }), response };
const edit = {
  body: z.object({ user: account.extend({ bio: clearable, image: clearable }).partial() }),
  response,
};

export default class UserRoutes extends Routes {
  @inject(Users) users!: Users;
  @inject(Tokens) tokens!: Tokens;

  constructor() {
    super('/');
  }

  @mapping('POST', 'users')
  @allowAnonymous
  @validate(register)
  async register(ctx: Context<typeof register>) {
    const { password, ...fields } = ctx.input.body.user;
    const passwordHash = await hashPassword(password);
    return this.#withToken(await this.users.create({ ...fields, passwordHash }));
  }

  @mapping('POST', 'users/login')
  @allowAnonymous
  @rateLimit({ limit: 60, per: 60 })
  @status(200)
  @validate(logIn)
  async logIn(ctx: Context<typeof logIn>) {
    const { email, password } = ctx.input.body.user;
    const user = await this.users.find({ email });
    // This takes as long for an unknown address as for a wrong password.
    const isRight = await verifyPassword(password, user?.passwordHash);
    if (!user || !isRight) throw new ApiError(401, 'credentials', 'invalid');
    return this.#withToken(user);
  }

  @mapping('GET', 'user')
  @validate({ response })
  show(ctx: AuthenticatedContext) {
    return this.#withToken(ctx.user);
  }

  @mapping('PUT', 'user')
  @validate(edit)
  async edit(ctx: AuthenticatedContext<typeof edit>) {
    const { password, ...fields } = ctx.input.body.user;
    const passwordHash = password && (await hashPassword(password));
    return this.#withToken(await this.users.update(ctx.user.id, { ...fields, passwordHash }));
  }

  async #withToken(user: User) {
    return { user: { ...user, token: await this.tokens.issue(user) } };
  }
}
