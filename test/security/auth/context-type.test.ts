import assert from 'node:assert/strict';
import { compile } from '../../support/run';

describe('the type AuthenticatedContext', () => {
  it('has the user and the validated input, in both conventions', async () => {
    const source = `
      import { authenticated, Resource, validate, type AuthenticatedContext, type Context, type User } from 'ravel';
      import { z } from 'zod';
      const schemas = { body: z.object({ text: z.string() }) };
      export class Notes extends Resource {
        @authenticated @validate(schemas) post(ctx: AuthenticatedContext<typeof schemas>) {
          ctx.state.user satisfies User;
          ctx.input.body.text satisfies string;
          // @ts-expect-error
          ctx.input.body.title;
        }
        getAll(ctx: Context) {
          // @ts-expect-error
          ctx.state.user satisfies User;
        }
      }`;
    for (const experimentalDecorators of [false, true]) {
      const settings = { version: 7, packages: ['zod'], options: { experimentalDecorators } };
      const { code, stdout } = await compile({ 'a.ts': source }, settings);
      assert.equal(code, 0, stdout);
    }
  }).timeout(120_000);
});
