import { errors, jwtVerify, SignJWT } from 'jose';
import { authconfig, inject, Module, type User } from 'ravel';
import Users from '../models/users';

/** Tells Ravel whose token a request carries. */
@authconfig
export default class Tokens extends Module {
  @inject(Users) users!: Users;

  get #key() {
    return new TextEncoder().encode(this.params.get<string>('jwt secret'));
  }

  issue(user: User) {
    const token = new SignJWT().setProtectedHeader({ alg: 'HS256' }).setSubject(String(user.id));
    return token.setExpirationTime('1d').sign(this.#key);
  }

  async verifyToken(token: string) {
    try {
      const { payload } = await jwtVerify(token, this.#key, { algorithms: ['HS256'] });
      return await this.users.find({ id: Number(payload.sub) });
    } catch (error) {
      if (error instanceof errors.JOSEError) return undefined;
      throw error;
    }
  }
}
