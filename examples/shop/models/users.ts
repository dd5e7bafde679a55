import { field, Model } from 'ravel/models';

export default class Users extends Model('users', {
  name: field.string({ max: 30, unique: true }),
  role: field.enum(['customer', 'admin'], { default: 'customer' }),
  passwordHash: field.string({ hidden: true, optional: true }),
}) {}

// Gives ctx.user its type.
declare module 'ravel' {
  interface User {
    id: number;
    name: string;
  }
}
