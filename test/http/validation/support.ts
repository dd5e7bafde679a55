import { type } from 'arktype';
import { validate } from 'ravel';
import * as v from 'valibot';
import { z } from 'zod';
import { serveOne } from '../../support/app';

/** A site whose route at /x answers with its `ctx.input`. */
export const echoing = (verb, schemas, { decorators = [], ...parts } = {}) =>
  serveOne(verb, (ctx) => ({ ...ctx.input }), { ...parts, decorators: [validate(schemas), ...decorators] });

/** A site whose route at /x runs the handler under a response schema. */
export const answering = (response, handler, verb = 'GET') =>
  serveOne(verb, handler, { decorators: [validate({ response })] });

export const placesOf = ({ json }) => json.errors.map((issue) => `${issue.in} ${issue.path}`).sort();

/** The same schemas, in each library. */
export const LIBRARIES = {
  Zod: {
    order: z.object({ email: z.email(), lines: z.array(z.object({ qty: z.number().positive() })) }),
    search: z.object({ tag: z.array(z.string().min(2)).optional(), page: z.coerce.number().optional() }),
    pair: z.object({ tag: z.array(z.string()).min(2) }),
    key: z.object({ 'x-key': z.string() }),
    user: z.object({ id: z.number(), team: z.object({ name: z.string() }) }),
    stamps: z.object({ date: z.date(), text: z.string() }),
  },
  Valibot: {
    order: v.object({
      email: v.pipe(v.string(), v.email()),
      lines: v.array(v.object({ qty: v.pipe(v.number(), v.gtValue(0)) })),
    }),
    search: v.object({
      tag: v.optional(v.array(v.pipe(v.string(), v.minLength(2)))),
      page: v.optional(v.pipe(v.string(), v.digits(), v.transform(Number))),
    }),
    pair: v.object({ tag: v.pipe(v.array(v.string()), v.minLength(2)) }),
    key: v.object({ 'x-key': v.string() }),
    user: v.object({ id: v.number(), team: v.object({ name: v.string() }) }),
    stamps: v.object({ date: v.date(), text: v.string() }),
  },
  ArkType: {
    order: type({ email: 'string.email', lines: type({ qty: 'number > 0' }).array() }),
    search: type({ 'tag?': '(string >= 2)[]', 'page?': 'string.integer.parse' }),
    pair: type({ tag: 'string[] >= 2' }),
    key: type({ 'x-key': 'string' }),
    user: type({ id: 'number', team: { name: 'string' } }),
    stamps: type({ date: 'Date', text: 'string' }),
  },
};
