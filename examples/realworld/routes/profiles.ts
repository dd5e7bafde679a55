import { allowAnonymous, inject, mapping, Routes, status, transaction, validate } from 'ravel';
import type { AuthenticatedContext, Context } from 'ravel';
import { z } from 'zod';
import Users, { profileOf } from '../models/users';
import { profile } from '../schemas';

const one = { params: z.object({ username: z.string() }), response: z.object({ profile }) };

export default class ProfileRoutes extends Routes {
  @inject(Users) users!: Users;

  constructor() {
    super('/profiles/:username');
  }

  @mapping('GET')
  @allowAnonymous
  @validate(one)
  async show(ctx: Context<typeof one>) {
    return { profile: profileOf(await this.users.byUsername(ctx.input.params.username, ctx.user)) };
  }

  @mapping('POST', 'follow')
  @mapping('DELETE', 'follow')
  @status(200)
  @validate(one)
  @transaction
  async follow(ctx: AuthenticatedContext<typeof one>) {
    await this.users.setFollowing(ctx.input.params.username, ctx.user, ctx.method === 'POST');
    return this.show(ctx);
  }
}
