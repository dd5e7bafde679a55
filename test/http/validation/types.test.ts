import assert from 'node:assert/strict';
import { compile } from '../../support/run';

const HEAD = `
import { type } from 'arktype';
import { decorate, doc, Resource, validate, type Context } from 'ravel';
import * as v from 'valibot';
import { z } from 'zod';

const place = {
  params: z.object({ id: z.coerce.number() }),
  query: v.object({ lang: v.optional(v.picklist(['en', 'nb']), 'en') }),
  body: type({ qty: 'string.integer.parse' }),
  response: z.object({ id: z.number() }),
};
const bodyOnly = { body: place.body };
const wider = { body: type({ qty: 'string.integer.parse', price: 'number' }) };
const loose = { body: z.object({ qty: z.number().optional() }) };
`;

const AGREEING = `${HEAD}
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function anyRoute(ctx: Context): void;

@doc({ tags: ['orders'] })
export class Orders extends Resource {
  @doc({ summary: 'Place' })
  @validate(place)
  async post(ctx: Context<typeof place>): Promise<void> {
    const { params, query, body } = ctx.input;
    true satisfies Same<[typeof params.id, typeof query.lang, typeof body.qty], [number, 'en' | 'nb', number]>;
    true satisfies Same<keyof typeof ctx.input, 'params' | 'query' | 'body'>;
    anyRoute(ctx);
  }
  @validate(place) usesLess(ctx: Context<typeof bodyOnly>) { return ctx.input.body.qty; }
  @validate(wider) usesFewerFields(ctx: Context<typeof bodyOnly>) { return ctx.input.body.qty; }
  @validate(place) usesNone(ctx: Context) { return ctx.path; }
  @validate(place) takesNoContext() {}
  @validate(place) untyped(ctx: any) { return ctx; }
  @validate({ body: z.object({ qty: z.number() }) }) inline(ctx: Context<typeof bodyOnly>) { return ctx; }

  // @ts-expect-error
  @validate({ bdy: place.body }) misspelt() {}
  // @ts-expect-error
  @validate({ body: { qty: z.number() } }) noSchema() {}
}
decorate(Orders, [], { post: [validate(place)] });
`;

const DISAGREEING = `${HEAD}
export class Orders extends Resource {
  @validate(bodyOnly) moreFields(ctx: Context<typeof wider>) { return ctx; }
  @validate(loose) optionalField(ctx: Context<typeof bodyOnly>) { return ctx; }
  @validate({ body: place.body, params: place.params }) morePlaces(ctx: Context<typeof place>) { return ctx; }
}
`;

describe('the types of @validate', function () {
  this.timeout(120_000);

  for (const [version, experimentalDecorators] of [
    [6, false],
    [7, false],
    [7, true],
  ]) {
    const convention = experimentalDecorators ? 'older' : 'standard';
    it(`refuse just the handlers that disagree, in words (TypeScript ${version}, ${convention} decorators)`, async () => {
      const { stdout } = await compile(
        { 'good.ts': AGREEING, 'bad.ts': DISAGREEING },
        {
          version,
          packages: ['zod', 'valibot', 'arktype'],
          options: { experimentalDecorators, noEmit: true, skipLibCheck: true },
        },
      );
      const errors = stdout.trim().split(/\n(?=\S+\.ts\()/);
      assert.deepEqual(
        errors.map((error) => error.split('(')[0]),
        ['bad.ts', 'bad.ts', 'bad.ts'],
        stdout,
      );
      assert.match(errors[0], /ctx\.input\.body is not what the body schema of @validate gives/);
      assert.match(errors[1], /ctx\.input\.body is not what the body schema of @validate gives/);
      assert.match(errors[2], /expects ctx\.input\.query, but @validate has no query schema/);
    });
  }
});
