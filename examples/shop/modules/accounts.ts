import { authconfig, inject, Module, type User } from 'ravel';
import { hashPassword, verifyPassword } from 'ravel/providers/local';
import Users from '../models/users';

export const USERNAME = /^[\w.-]{2,30}$/;

/** Tells Ravel who the users are. LocalProvider serves POST /auth/login and /auth/logout. */
@authconfig
export default class Accounts extends Module {
  @inject(Users) users!: Users;

  async signUp(username: string, password: string) {
    return this.users.create({ name: username.toLowerCase(), passwordHash: await hashPassword(password) });
  }

  async verify(_provider: string, username: string, password: string) {
    if (!USERNAME.test(username)) return false;
    const user = await this.users.find({ name: username.toLowerCase() });
    return (await verifyPassword(password, user?.passwordHash)) && user;
  }

  serializeUser(user: User) {
    return user.id;
  }

  deserializeUser(id: number) {
    return this.users.find({ id });
  }
}
