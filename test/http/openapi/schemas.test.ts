import assert from 'node:assert/strict';
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { scope, type } from 'arktype';
import { validate } from 'ravel';
import * as v from 'valibot';
import { z } from 'zod';
import { captureLogs, createApp } from '../../support/app';
import { documentWith, ref, routesWith, schemaOf } from './support';

const zodTree = z.object({
  get kids() {
    return z.array(zodTree);
  },
});
const valibotTree = v.object({ kids: v.array(v.lazy(() => valibotTree)) });

const TREES = {
  Zod: zodTree,
  Valibot: toStandardJsonSchema(valibotTree),
  ArkType: scope({ Tree: { kids: 'Tree[]' } }).export().Tree,
};
const DATED = {
  Zod: z.object({ at: z.date() }),
  Valibot: toStandardJsonSchema(v.object({ at: v.date() })),
  ArkType: type({ at: 'Date' }),
};
const TRANSFORMED = {
  Zod: z.object({ id: z.number(), n: z.string().transform(Number) }),
  Valibot: toStandardJsonSchema(v.object({ id: v.number(), n: v.custom(() => true) })),
  ArkType: type({ id: 'number', n: 'symbol' }),
};

/** The warnings of building the document twice, and the document. */
async function warningsOf(entries) {
  const app = await createApp({ routes: [routesWith(entries)] }).init();
  const lines = captureLogs(app, 'warn');
  app.openapi();
  return { document: app.openapi(), warnings: lines.map((line) => JSON.stringify(line)) };
}

for (const library of Object.keys(TREES)) {
  describe(`JSON Schema from ${library}`, () => {
    it('has a recursive schema as a component', async () => {
      const { paths, components } = await documentWith({ 'POST x': [validate({ body: TREES[library] })] });
      const [name, ...others] = Object.keys(components.schemas).filter((each) => each !== 'Problem');
      assert.deepEqual([name, others], [library === 'ArkType' ? 'Tree' : 'ApiRoutesHandle0Body', []]);
      assert.deepEqual(components.schemas[name].properties.kids.items, ref(name));
      assert.match(JSON.stringify(paths['/x'].post.requestBody), new RegExp(`schemas/${name}`));
      assert.doesNotMatch(JSON.stringify({ paths, components }), /\$defs|\$schema/);
    });

    it('has a Date as the text that is sent, with no warning', async () => {
      const { document, warnings } = await warningsOf({ 'GET x': [validate({ response: DATED[library] })] });
      assert.deepEqual(schemaOf(document.paths['/x'].get.responses[200]).properties.at, {
        type: 'string',
        format: 'date-time',
      });
      assert.deepEqual(warnings, []);
    });

    it('leaves open just the field that has none, with a warning', async () => {
      const { document, warnings } = await warningsOf({
        'GET x': [validate({ response: TRANSFORMED[library] })],
      });
      assert.deepEqual(schemaOf(document.paths['/x'].get.responses[200]).properties, {
        id: { type: 'number' },
        n: {},
      });
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], /GET \/x.*response schema has a value with no JSON Schema/);
    });
  });
}

describe('a schema that offers no JSON Schema', () => {
  it('is left open, with one warning that names the route and the fix', async () => {
    const schemas = { body: v.object({ a: v.string() }), query: v.object({}), response: v.object({}) };
    const { document, warnings } = await warningsOf({ 'POST x{/:id}': [validate(schemas)] });
    const { requestBody, responses } = document.paths['/x'].post;
    assert.deepEqual([schemaOf(requestBody), requestBody.required, schemaOf(responses[201])], [{}, true, {}]);
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /POST \/x.*ApiRoutes\.handle0.*toStandardJsonSchema/);
  });

  it("may be anyone's, and its converter may throw", async () => {
    const standard = { version: 1, vendor: 'other', validate: (value) => ({ value }) };
    const failing = { ...standard, jsonSchema: { input: () => assert.fail('Not today.') } };
    const { warnings } = await warningsOf({
      'POST a': [validate({ body: { '~standard': standard } })],
      'POST b': [validate({ body: { '~standard': failing } })],
    });
    assert.match(warnings[0], /implements Standard JSON Schema/);
    assert.match(warnings[1], /\(Not today\)/);
  });
});

describe('components', () => {
  it('hold a named schema once, however many routes use it', async () => {
    const user = z.object({ id: z.number() }).meta({ id: 'User' });
    const { paths, components } = await documentWith({
      'GET one': [validate({ response: user })],
      'GET all': [validate({ response: z.array(user) })],
    });
    assert.deepEqual(Object.keys(components.schemas), ['Problem', 'User']);
    assert.deepEqual(schemaOf(paths['/one'].get.responses[200]), ref('User'));
    assert.deepEqual(schemaOf(paths['/all'].get.responses[200]).items, ref('User'));
  });

  it('tell what a schema takes from what it gives', async () => {
    const user = z.object({ role: z.string().default('guest') }).meta({ id: 'User' });
    const { paths, components } = await documentWith({
      'POST x': [validate({ body: user, response: user })],
    });
    const { requestBody, responses } = paths['/x'].post;
    assert.deepEqual([schemaOf(requestBody), schemaOf(responses[201])], [ref('UserInput'), ref('User')]);
    assert.deepEqual(
      [components.schemas.UserInput.required, components.schemas.User.required],
      [undefined, ['role']],
    );
  });

  it('keep apart schemas of one name, even when only what they refer to differs', async () => {
    const box = (inner) => z.object({ item: inner.meta({ id: 'Item' }) }).meta({ id: 'Problem' });
    const { paths, components } = await documentWith({
      'GET a': [validate({ response: box(z.string()) })],
      'GET b': [validate({ response: box(z.number()) })],
    });
    const follow = ({ $ref }) => components.schemas[$ref.split('/').at(-1)];
    const itemOf = (path) => follow(follow(schemaOf(paths[path].get.responses[200])).properties.item);
    assert.deepEqual([itemOf('/a').type, itemOf('/b').type], ['string', 'number']);
    assert.ok(
      follow(paths['/a'].get.responses.default.content['application/problem+json'].schema).properties.detail,
    );
  });

  it("take a name from Valibot's metadata, and make any name a legal one", async () => {
    const named = v.pipe(v.object({}), v.metadata({ id: 'Line' }));
    const { components } = await documentWith({
      'GET a': [validate({ response: toStandardJsonSchema(v.array(named)) })],
      'GET b': [validate({ response: z.array(z.object({}).meta({ id: 'shop/Order 100%' })) })],
    });
    assert.deepEqual(Object.keys(components.schemas), ['Line', 'Problem', 'shop_Order_100_']);
  });

  it('leave data and field names alone when they look like keywords', async () => {
    const schema = z.object({ id: z.string(), $defs: z.string(), link: z.any().default({ id: 'x' }) });
    const { paths } = await documentWith({ 'POST x': [validate({ body: schema })] });
    const { properties } = schemaOf(paths['/x'].post.requestBody);
    assert.deepEqual(properties, {
      id: { type: 'string' },
      $defs: { type: 'string' },
      link: { default: { id: 'x' } },
    });
  });
});
