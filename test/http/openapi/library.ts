import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { ApplicationError, authconfig, authenticated, doc, mapping, Resource, validate } from 'ravel';
import * as v from 'valibot';
import { z } from 'zod';

const shelf = z
  .object({
    name: z.string(),
    get within() {
      return shelf.optional();
    },
  })
  .meta({ id: 'Shelf' });
const draft = z.object({
  title: z.string().min(1),
  tags: z.array(z.string()).default([]),
  shelf: shelf.optional(),
});
const book = draft.extend({ id: z.number().int(), addedAt: z.date() }).meta({ id: 'Book' });

@authconfig
class Readers {
  serializeUser({ id }) {
    return id;
  }
  deserializeUser(id) {
    return { id };
  }
  verifyToken(token) {
    return token === 'good' && { id: 1 };
  }
}

class BooksResource extends Resource {
  books = [];

  constructor() {
    super('/books');
  }

  @doc({ summary: 'List books' })
  @validate({
    query: toStandardJsonSchema(v.object({ tag: v.optional(v.array(v.string()), []) })),
    response: z.array(book),
  })
  getAll(ctx) {
    return this.books.filter(({ tags }) => ctx.input.query.tag.every((tag) => tags.includes(tag)));
  }

  @doc({ summary: 'Add a book', description: 'It is shelved *at once*.' })
  @validate({ body: draft, response: book })
  post(ctx) {
    this.books.push({ ...ctx.input.body, id: this.books.length + 1, addedAt: new Date(0), cost: 9 });
    return this.books.at(-1);
  }

  @validate({ params: z.object({ id: z.coerce.number().int() }), response: book })
  get(ctx) {
    const found = this.books[ctx.input.params.id - 1];
    if (!found) throw new ApplicationError.NotFound('No such book.');
    return found;
  }

  @authenticated
  @doc({ summary: 'Borrow a book' })
  @mapping('POST', ':id/loans')
  @validate({
    body: type({ days: '0 < number.integer <= 30' }),
    response: type({ reader: 'number', days: 'number' }),
  })
  borrow(ctx) {
    return { reader: ctx.state.user.id, days: ctx.input.body.days };
  }
}

/** The parts of a small app that uses all three schema libraries. */
export const LIBRARY = {
  modules: { readers: Readers },
  routes: [BooksResource],
  params: { 'openapi path': '/openapi.json', 'docs path': '/docs' },
};
