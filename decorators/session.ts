/** `ctx.session`. Type its keys with `declare module 'ravel' { interface Session { ... } }`. */
export interface Session {
  [key: string]: unknown;
}
