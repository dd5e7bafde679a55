import assert from 'node:assert/strict';
import fc from 'fast-check';
import { body, doc, mapping, Resource, validate } from 'ravel';
import { z } from 'zod';
import { describes } from '../../../dist/decorators/doc';
import { internalsOf } from '../../support/internals';
import { createApp } from '../../support/app';
import { folder } from '../../support/folder';
import { documentOf, documentWith, operationsOf, ref, routesWith, schemaOf, statusesOf } from './support';

describe('the paths of the document', () => {
  it('lists real routes, under their prefix, and none that answers 501', async () => {
    @mapping('GET', 'planned')
    @mapping('POST', 'old', 410)
    class Orders extends Resource {
      constructor() {
        super('/orders');
      }
      get() {}
      @doc({ hidden: true })
      delete() {}
    }
    const document = await documentOf({ setup: (app) => app.resource(Orders, { prefix: '/v1' }) });
    assert.deepEqual(operationsOf(document), ['get /v1/orders/{id}', 'post /v1/orders/old']);
    assert.deepEqual(document.paths['/v1/orders/old'].post.responses, { 410: { description: 'Gone' } });
    assert.equal(document.paths['/v1/orders/{id}'].get.operationId, 'Orders.get');
  });

  it('has each shape of a path, with every parameter', async () => {
    const document = await documentWith({
      'GET a{/:id}': [],
      'GET b/:n(\\d+)': [],
      'GET c/*rest': [],
      'GET d/:name.:ext': [],
      'GET /': [],
    });
    assert.deepEqual(Object.keys(document.paths), [
      '/a/{id}',
      '/a',
      '/b/{n}',
      '/c/{rest}',
      '/d/{name}.{ext}',
      '/',
    ]);
    assert.deepEqual(document.paths['/b/{n}'].get.parameters, [
      { name: 'n', in: 'path', required: true, schema: { type: 'string', pattern: '^(?:\\d+)$' } },
    ]);
  });

  it('gives ALL the verbs that nothing else takes, hidden routes included', async () => {
    const document = await documentWith({
      'ALL x': [],
      'POST x': [doc({ summary: 'Own' })],
      'PUT X': [doc({ hidden: true })],
    });
    assert.deepEqual(operationsOf(document), ['delete /x', 'get /x', 'patch /x', 'post /x']);
    const { get, post } = document.paths['/x'];
    assert.deepEqual([post.summary, get.requestBody, statusesOf(get)], ['Own', undefined, [200]]);
  });

  it('makes one path of two that differ only in names', async () => {
    const params = z.object({ key: z.uuid() });
    const document = await documentWith({ 'GET a/:id': [], 'DELETE a/:key': [validate({ params })] });
    assert.deepEqual(operationsOf(document), ['delete /a/{id}', 'get /a/{id}']);
    assert.equal(document.paths['/a/{id}'].delete.parameters[0].schema.format, 'uuid');
  });

  it('keeps routes that differ in a pattern, where their names let it', async () => {
    const document = await documentWith({
      'GET a/:id(\\d+)': [],
      'GET a/:slug': [],
      'GET a/:id([a-f]+)': [],
    });
    assert.deepEqual(operationsOf(document), ['get /a/{id}', 'get /a/{slug}']);
  });

  it('is valid for any mix of path syntaxes', async () => {
    const segment = (name) =>
      fc.constantFrom('x', `:${name}`, `:${name}?`, `:${name}(\\d+)`, `y{.:${name}}`, 'é');
    const path = fc.tuple(segment('a'), segment('b'), fc.constantFrom('', '*', '*c', ':c*', '(.*)'));
    const property = fc.asyncProperty(fc.constantFrom('GET', 'POST', 'ALL'), path, async (verb, segments) => {
      const document = await documentWith({ [`${verb} ${segments.join('/')}`]: [] });
      assert.notEqual(operationsOf(document).length, 0);
    });
    await fc.assert(property, { seed: 6, numRuns: 20 });
  });
});

describe('an operation', () => {
  it('has the parameters of its schemas', async () => {
    const schemas = {
      params: z.object({ id: z.coerce.number() }),
      query: z
        .object({ q: z.string().describe('Words'), page: z.coerce.number().default(1) })
        .meta({ id: 'Search' }),
      headers: z.object({ 'x-key': z.string().optional() }),
    };
    const document = await documentWith({ 'GET a/:team/:id': [validate(schemas)] });
    assert.deepEqual(document.paths['/a/{team}/{id}'].get.parameters, [
      { name: 'team', in: 'path', required: true, schema: { type: 'string' } },
      { name: 'id', in: 'path', required: true, schema: { type: 'number' } },
      {
        name: 'q',
        in: 'query',
        required: true,
        description: 'Words',
        schema: { type: 'string', description: 'Words' },
      },
      { name: 'page', in: 'query', required: false, schema: { type: 'number', default: 1 } },
      { name: 'x-key', in: 'header', required: false, schema: { type: 'string' } },
    ]);
  });

  it('sees through a union and an intersection in a query', async () => {
    const by = z.union([
      z.object({ by: z.literal('id'), id: z.string() }),
      z.object({ by: z.literal('all') }),
    ]);
    const document = await documentWith({
      'GET x': [validate({ query: by.and(z.object({ n: z.string() })) })],
    });
    const found = Object.fromEntries(document.paths['/x'].get.parameters.map((each) => [each.name, each]));
    assert.deepEqual([found.by.required, found.id.required, found.n.required], [true, false, true]);
    assert.deepEqual(
      found.by.schema.anyOf.map((each) => each.const),
      ['id', 'all'],
    );
  });

  it('says whether a body is required, and takes any where there is no schema', async () => {
    const note = z.object({ text: z.string().trim().refine(Boolean) });
    const { paths } = await documentWith({
      'POST required': [validate({ body: note })],
      'POST optional': [validate({ body: note.optional() })],
      'POST prepared': [validate({ body: z.preprocess((value) => value, note) })],
      'POST open': [],
      'POST raw': [body(false)],
      'DELETE none': [],
    });
    assert.deepEqual(
      [paths['/required'].post.requestBody.required, paths['/optional'].post.requestBody.required],
      [true, false],
    );
    assert.equal(paths['/prepared'].post.requestBody.required, true);
    assert.deepEqual(paths['/open'].post.requestBody, {
      required: false,
      content: { 'application/json': { schema: {} } },
    });
    assert.deepEqual(Object.keys(paths['/raw'].post.requestBody.content), ['application/octet-stream']);
    assert.equal(paths['/none'].delete.requestBody, undefined);
  });

  const response = z.object({ id: z.number() });
  const STATUSES = [
    ['GET x', [], [200]],
    ['GET x/:id', [], [200, 400, 404]],
    ['GET x', [validate({ query: z.object({}) })], [200, 400]],
    ['GET x', [validate({ response: response.nullable() })], [200, 204]],
    ['GET x', [doc({ status: 302 })], [302]],
    ['POST x', [], [201, 204, 400, 413, 415]],
    ['POST x', [validate({ response })], [201, 400, 413, 415]],
    ['POST x', [body(false), doc({ status: 202 })], [202]],
    ['PUT x', [validate({ response })], [200, 400, 413, 415]],
    ['DELETE x', [doc({ status: 204 })], [204, 400, 413, 415]],
  ];
  for (const [route, decorators, expected] of STATUSES) {
    it(`of ${route} can answer ${expected.join(', ')}`, async () => {
      const [item] = Object.values((await documentWith({ [route]: decorators })).paths);
      assert.deepEqual(statusesOf(Object.values(item)[0]), expected);
    });
  }

  it('gives a string as text, and an error as a problem or text', async () => {
    const { responses } = (await documentWith({ 'GET x': [validate({ response: z.string() })] })).paths['/x']
      .get;
    assert.deepEqual(responses[200].content, { 'text/plain': { schema: { type: 'string' } } });
    assert.deepEqual(responses.default.content, {
      'application/problem+json': { schema: ref('Problem') },
      'text/plain': { schema: { type: 'string' } },
    });
  });
});

describe('@doc', () => {
  it("adds words, a method's over its class's", async () => {
    const entries = {
      'GET a': [doc({ summary: 'A', description: 'All of *a*', tags: ['own'] })],
      'GET b': [doc({ deprecated: false })],
    };
    const { paths } = await documentOf({
      routes: [routesWith(entries, [doc({ tags: ['shared'], deprecated: true })])],
    });
    const words = ({ get }) => [get.summary, get.description, get.tags, get.deprecated];
    assert.deepEqual(words(paths['/a']), ['A', 'All of *a*', ['own'], true]);
    assert.deepEqual(words(paths['/b']), [undefined, undefined, ['shared'], false]);
  });

  it('hides a class, and the schemas that only it uses', async () => {
    const entries = { 'GET a': [validate({ response: z.object({}).meta({ id: 'Secret' }) })] };
    const document = await documentOf({
      routes: [routesWith(entries, [doc({ hidden: true })]), routesWith({ 'GET b': [] })],
    });
    assert.deepEqual(
      [operationsOf(document), Object.keys(document.components.schemas)],
      [['get /b'], ['Problem']],
    );
    assert.deepEqual(document.paths['/b'].get.tags, ['Api']);
  });

  it('refuses wrong options', () => {
    for (const options of [
      { title: 'A' },
      { tags: 'a' },
      { hidden: 'yes' },
      { status: 404 },
      { summary: 1 },
      'A',
    ]) {
      assert.throws(() => doc(options), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
    }
  });
});

describe('a handler that describes itself', () => {
  const description = describes((instance) => ({
    summary: `Of ${instance.name}`,
    params: { properties: { id: { type: 'integer' } } },
    query: { properties: { level: { type: 'object', properties: { gte: { type: 'integer' } } } } },
    body: ref('Player'),
    responses: {
      200: { schema: { type: 'array', items: ref('Player') }, headers: { Link: { type: 'string' } } },
      409: { description: 'It clashes.' },
    },
    components: { Player: { type: 'object', properties: { friend: ref('Player') } } },
  }));

  it('is documented as it says', async () => {
    const { paths, components } = await documentWith({
      'PUT :id': [description],
      'POST x': [describes(() => ({ body: false }))],
    });
    const { summary, parameters, requestBody, responses } = paths['/{id}'].put;
    assert.match(summary, /^Of api/);
    assert.deepEqual([parameters[0].schema, parameters[1].style], [{ type: 'integer' }, 'deepObject']);
    assert.deepEqual([schemaOf(requestBody), schemaOf(responses[200]).items], [ref('Player'), ref('Player')]);
    assert.deepEqual(responses[200].headers, { Link: { schema: { type: 'string' } } });
    assert.deepEqual(statusesOf(paths['/{id}'].put), [200, 400, 409, 413, 415]);
    assert.deepEqual(components.schemas.Player, { type: 'object', properties: { friend: ref('Player') } });
    assert.equal(paths['/x'].post.requestBody, undefined);
  });

  it('gives way to @validate and @doc, part by part', async () => {
    const own = [validate({ body: z.number(), response: z.boolean() }), doc({ summary: 'Own' })];
    const { put } = (await documentWith({ 'PUT :id': [description, ...own] })).paths['/{id}'];
    assert.deepEqual(
      [put.summary, schemaOf(put.requestBody), schemaOf(put.responses[200])],
      ['Own', { type: 'number' }, { type: 'boolean' }],
    );
    assert.deepEqual([put.parameters.length, put.responses[409].description], [2, 'It clashes.']);
  });
});

describe('app.openapi()', () => {
  it("takes its title and version from the caller, or else the app's package.json", async () => {
    const app = await createApp({
      root: folder({ 'package.json': '{ "name": "shop", "version": "2.1.0" }' }),
    }).init();
    assert.deepEqual(app.openapi().info, { title: 'shop', version: '2.1.0' });
    assert.deepEqual(app.openapi({ title: 'Shop' }).info, { title: 'Shop', version: '2.1.0' });
    assert.deepEqual((await documentOf({ root: folder({ 'package.json': '{}' }) })).info, {
      title: 'API',
      version: '0.0.0',
    });
    for (const info of [{ version: 1 }, 'Shop', null])
      assert.throws(() => app.openapi(info), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it('needs the app wired, and a dry run will do', async () => {
    const app = createApp({ routes: [routesWith({ 'GET x': [] })] });
    assert.throws(() => app.openapi(), { reason: 'RAVEL_NOT_INITIALISED' });
    await internalsOf(app).lifecycle.dryRun();
    assert.deepEqual(operationsOf(app.openapi()), ['get /x']);
  });

  it('gives each caller a copy of its own', async () => {
    const app = await createApp({ routes: [routesWith({ 'GET x': [] })] }).init();
    const before = structuredClone(app.openapi());
    app.openapi().components.schemas.Problem.required.length = 0;
    assert.deepEqual(app.openapi(), before);
  });
});
