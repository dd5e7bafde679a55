import type { User } from 'ravel';
import { attach, detach, field, manyToMany, Model, type Row } from 'ravel/models';
import { ApiError } from '../errors';

export default class Users extends Model(
  'users',
  {
    username: field.string({ max: 60, unique: true }),
    email: field.email({ unique: true }),
    passwordHash: field.string({ hidden: true }),
    bio: field.text({ optional: true }),
    image: field.text({ optional: true }),
  },
  {
    naming: 'snake_case',
    relations: {
      followers: manyToMany('users', { through: 'follows', from: 'followedId', to: 'followerId' }),
      favorites: manyToMany('articles', { through: 'favorites', from: 'userId', to: 'articleId' }),
    },
  },
) {
  async byUsername(username: string, viewer?: User) {
    const user = await this.find({ username }, forProfile(viewer));
    if (!user) throw new ApiError(404, 'profile', 'not found');
    return user;
  }

  async setFollowing(username: string, viewer: User, isFollowing: boolean) {
    const { id } = await this.byUsername(username);
    await this.update(id, { followers: (isFollowing ? attach : detach)([viewer.id]) });
  }
}

/** Narrows a relation to the signed-in user, so that it has one row or none. */
export const onlyViewer = (viewer?: User) =>
  ({ where: { id: { in: viewer ? [viewer.id] : [] } }, select: ['id'] }) as const;

/** The options that read a user for `profileOf`. */
export const forProfile = (viewer?: User) =>
  ({ select: ['username', 'bio', 'image'], include: { followers: onlyViewer(viewer) } }) as const;

export function profileOf<Profile extends { followers: unknown[] }>(user: Profile) {
  return { ...user, following: user.followers.length > 0 };
}

declare module 'ravel/models' {
  interface Tables {
    users: Users;
  }
}

declare module 'ravel' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface User extends Row<Users> {}
}
