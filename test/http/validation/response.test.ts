import assert from 'node:assert/strict';
import { type } from 'arktype';
import { cache, validate } from 'ravel';
import { z } from 'zod';
import { captureLogs, serveOne } from '../../support/app';
import { answering, LIBRARIES } from './support';

const WHEN = '2030-01-02T03:04:05.000Z';

for (const [library, { user, stamps }] of Object.entries(LIBRARIES)) {
  describe(`a response schema of ${library}`, () => {
    it("drops undeclared fields at any depth, and leaves the handler's value alone", async () => {
      const row = { id: 1, hash: 'h', team: { name: 'a', budget: 9 } };
      const site = await answering(user, () => row, 'POST');
      const { status, json, headers } = await site.post('/x');
      assert.deepEqual([status, json, headers.location], [201, { id: 1, team: { name: 'a' } }, '/x/1']);
      assert.deepEqual(row, { id: 1, hash: 'h', team: { name: 'a', budget: 9 } });
    });

    it('makes a mismatch a bare 500, and logs where it is', async () => {
      const site = await answering(user, () => ({ id: 1, team: { name: 5 } }));
      const lines = captureLogs(site.app);
      const { status, text } = await site.get('/x');
      assert.deepEqual([status, text], [500, 'Internal Server Error']);
      assert.match(JSON.stringify(lines), /One\.handle does not match its schema \(team\.name: /);
    });

    it('takes a Date for a date and for a string', async () => {
      const site = await answering(stamps, () => ({ date: new Date(WHEN), text: new Date(WHEN) }));
      assert.deepEqual((await site.get('/x')).json, { date: WHEN, text: WHEN });
    });
  });
}

describe('a response schema', () => {
  const { user } = LIBRARIES.Zod;

  const OTHER_ANSWERS = {
    'nothing found': [() => {}, 404, 'Not Found'],
    'no content': [(ctx) => void (ctx.body = null), 204, ''],
    'an error status': [
      (ctx) => void Object.assign(ctx, { status: 409, body: { why: 1 } }),
      409,
      '{"why":1}',
    ],
    'a redirect': [(ctx) => ctx.redirect('/y'), 302, 'Redirecting to /y.'],
    'a thrown error': [(ctx) => ctx.throw(410, 'Gone away'), 410, 'Gone away'],
  };
  for (const [name, [handler, ...expected]] of Object.entries(OTHER_ANSWERS)) {
    it(`leaves ${name} alone`, async () => {
      const { status, text } = await (await answering(user, handler)).get('/x');
      assert.deepEqual([status, text], expected);
    });
  }

  it("keeps the handler's status and headers", async () => {
    const site = await answering(z.object({ id: z.number() }), async (ctx) => {
      Object.assign(ctx, {
        status: 202,
        body: { id: 1, secret: 'a long one' },
        type: 'application/vnd.api+json',
      });
    });
    const { status, text, headers } = await site.get('/x');
    assert.deepEqual([status, text, headers['content-length']], [202, '{"id":1}', '8']);
    assert.match(headers['content-type'], /^application\/vnd\.api\+json/);
  });

  it('lets the cache keep its output, and never a mismatch', async () => {
    const rows = [{ id: 'one' }, { id: 1, secret: 's' }];
    const decorators = [cache, validate({ response: z.object({ id: z.number() }) })];
    const site = await serveOne('GET', () => rows.shift(), { decorators });
    assert.deepEqual([(await site.get('/x')).status, (await site.get('/x')).text], [500, '{"id":1}']);
    const { text, headers } = await site.get('/x');
    assert.deepEqual([text, headers['x-ravel-cache']], ['{"id":1}', 'true']);
  });

  it('sends the output of defaults and async transforms', async () => {
    const schema = z.object({
      name: z.string().transform(async (name) => name.toUpperCase()),
      n: z.number().default(0),
    });
    assert.deepEqual((await (await answering(schema, () => ({ name: 'a' }))).get('/x')).json, {
      name: 'A',
      n: 0,
    });
  });

  it('changes the type along with the kind of body', async () => {
    const toText = await (
      await answering(
        user.transform(({ team }) => team.name),
        () => ({ id: 1, team: { name: 'a' } }),
        'POST',
      )
    ).post('/x');
    assert.deepEqual(
      [toText.status, toText.text, toText.headers['content-type']],
      [201, 'a', 'text/plain; charset=utf-8'],
    );
    const toJson = await (
      await answering(
        z.string().transform((text) => ({ text })),
        () => 'a',
      )
    ).get('/x');
    assert.deepEqual(
      [toJson.json, toJson.headers['content-type']],
      [{ text: 'a' }, 'application/json; charset=utf-8'],
    );
  });

  it('checks falsy bodies and Buffers too', async () => {
    assert.equal((await (await answering(z.number(), () => 0)).get('/x')).text, '0');
    assert.equal((await (await answering(z.number(), () => false)).get('/x')).status, 500);
    assert.equal((await (await answering(z.instanceof(Buffer), () => Buffer.from('a'))).get('/x')).text, 'a');
  });

  it('never shows what toJSON hides, even through a loose schema', async () => {
    const row = Object.defineProperty({ id: 1, secret: 's' }, 'toJSON', { value: () => ({ id: 1 }) });
    const site = await answering(z.object({ rows: z.array(z.looseObject({ id: z.number() })) }), () => ({
      rows: [row, row],
    }));
    assert.deepEqual((await site.get('/x')).json, { rows: [{ id: 1 }, { id: 1 }] });
  });

  it('reads an entity with getters and a cycle', async () => {
    class Entity {
      #name = 'a';
      self = this;
      at = new Date(WHEN);
      get name() {
        return this.#name;
      }
    }
    const site = await answering(z.object({ name: z.string(), at: z.iso.datetime() }), () => new Entity());
    assert.deepEqual((await site.get('/x')).json, { name: 'a', at: WHEN });
  });

  it('takes a Date inside a union', async () => {
    const schema = z.union([z.object({ at: z.string() }), z.object({ on: z.string() })]);
    assert.deepEqual((await (await answering(schema, () => ({ on: new Date(WHEN) }))).get('/x')).json, {
      on: WHEN,
    });
  });

  it('logs ten issues of a mismatch, and counts the rest', async () => {
    const site = await answering(z.array(z.string()), () => Array(25).fill(1));
    const lines = captureLogs(site.app);
    await site.get('/x');
    assert.match(JSON.stringify(lines), /9: [^;]+; and 15 more/);
  });

  it('fails init() if ArkType cannot make it drop fields, as version 2 cannot for some unions', async () => {
    const schema = {
      '~standard': type({ a: 'string' })['~standard'],
      onDeepUndeclaredKey() {
        throw new Error('indeterminate');
      },
    };
    await assert.rejects(
      answering(schema, () => {}),
      /One\.handle can't drop undeclared fields \(indeterminate\)/,
    );
  });
});
