/** `ctx.session`. Type its keys with `declare module 'ravel' { interface Session { ... } }`. */
export interface Session {
  [key: string]: unknown;
  /** Whether this request started it. */
  readonly isNew: boolean;
  /** This session's lifetime in milliseconds, or `'session'` for as long as the browser runs. */
  maxAge: number | 'session';
  /** Saves it now. A changed session is saved before the response anyway. */
  save(): Promise<void>;
  /** Moves its data to a new id, and ends the old one. */
  regenerate(): Promise<void>;
  /** Its data alone. */
  toJSON(): Record<string, unknown>;
}
