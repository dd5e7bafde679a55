/** The type of `ctx.input` for a route's schemas. */
export type InputOf<Schemas> = { [Part in keyof Schemas]: unknown };
