import { authconfig, Module } from 'ravel';

@authconfig
export default class Users extends Module {
  serializeUser(user: { id: number }): number {
    return user.id;
  }

  deserializeUser(id: number): { id: number } {
    return { id };
  }
}
