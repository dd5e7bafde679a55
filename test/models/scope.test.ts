import assert from 'node:assert/strict';
import { belongsTo, field, hasMany, Model } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { failureOf, until } from '../support/wait';
import { follow, race, resource, start, walk } from './support';

class Folders extends Model(
  'folders',
  { org: field.string() },
  { relations: { pages: hasMany('pages', 'folderId') } },
) {}
class Pages extends Model(
  'pages',
  {
    slug: field.string({ unique: true }),
    org: field.string({ default: 'a' }),
    text: field.text({ default: '' }),
    price: field.decimal({ precision: 6, scale: 2, optional: true }),
    folderId: field.int({ optional: true }),
  },
  { timestamps: true, softDelete: true, relations: { folder: belongsTo('folders', 'folderId') } },
) {}

const modules = { folders: Folders, pages: Pages };
const byOrg = (ctx) => ({ org: ctx.get('x-org') || 'a' });
const slugsOf = (rows) => rows.map(({ slug }) => slug).join();

describeDatabases("a ModelResource's ETags, lookup and scope", (kind) => {
  it('let one of several writes with the same If-Match through', async () => {
    const site = await start(kind, { modules, routes: [resource('/pages', Pages)] });
    const { headers } = await site.post('/pages', { json: { slug: 'a', text: 'x'.repeat(5000) } });
    assert.equal((await site.get('/pages/1')).headers.etag, headers.etag);
    const zipped = await site.get('/pages/1', { headers: { 'accept-encoding': 'gzip' } });
    assert.equal(zipped.headers['content-encoding'], 'gzip');
    assert.equal(
      (await site.get('/pages/1', { headers: { 'if-none-match': zipped.headers.etag } })).status,
      304,
    );

    const send = (verb, tag, slug = 'b') =>
      site[verb]('/pages/1', { json: { slug }, headers: { 'if-match': tag } });
    const answers = await race((n) => send('patch', zipped.headers.etag, `s${n}`), 6);
    assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 412, 412, 412, 412, 412]);
    for (const verb of ['put', 'delete']) assert.equal((await send(verb, headers.etag)).status, 412);
    const { etag } = answers.find(({ status }) => status === 200).headers;
    assert.equal((await send('put', `"other", ${etag.replace(/"$/, '-gzip"')}`)).status, 200);
    assert.deepEqual([(await send('delete', '*')).status, (await send('delete', '*')).status], [204, 404]);
  });

  it('find rows by a unique field, and keep every handler to the scope', async () => {
    const routes = [
      resource('/pages', Pages, { lookup: 'slug', scope: byOrg, live: true }),
      resource('/folders', Folders, { scope: byOrg }),
    ];
    const site = await start(kind, { modules, routes });
    await site.folders.create([{ org: 'a' }, { org: 'b' }]);
    const stream = await follow(site, '/pages/live?slug[startsWith]=M');
    await site.pages.create({ slug: 'map', org: 'b' });
    const { headers } = await site.post('/pages', { json: { slug: 'my/é', folderId: 1 } });
    assert.equal((await site.get(headers.location)).json.slug, 'my/é');
    const list = await site.get('/pages?count=true');
    assert.deepEqual([slugsOf(list.json), list.headers['x-total-count']], ['my/é', '1']);
    assert.deepEqual((await site.get('/pages?org=b')).json, []);

    const statusOf = async (verb, path, json) => (await site[verb](path, json && { json })).status;
    for (const verb of ['put', 'patch', 'delete'])
      assert.equal(await statusOf(verb, '/pages/map', { slug: 'x' }), 404);
    assert.deepEqual([await statusOf('get', '/pages/map'), await statusOf('get', '/pages/2')], [404, 404]);
    for (const [verb, path] of [
      ['post', '/pages'],
      ['put', headers.location],
      ['patch', headers.location],
    ]) {
      assert.equal(await statusOf(verb, path, { slug: 'more', org: 'b' }), 403);
      const [theirs, absent] = [
        await site[verb](path, { json: { slug: 'more', folderId: 2 } }),
        await site[verb](path, { json: { slug: 'more', folderId: 9 } }),
      ];
      assert.deepEqual([theirs.status, theirs.json], [409, absent.json]);
    }
    assert.equal(await statusOf('delete', headers.location), 204);
    await until(() => stream.events.some(([type]) => type === 'deleted'));
    const changes = stream.events.filter(([, { slug }]) => slug).map(([type, { slug }]) => `${type} ${slug}`);
    assert.deepEqual(changes, ['created my/é', 'deleted my/é']);
    assert.equal(slugsOf(await site.pages.list({ withDeleted: true })), 'map,my/é');
  });

  it('take a relation in a scope, except under live, and never a scope of nothing', async () => {
    const routes = [
      resource('/pages', Pages, { live: true, scope: async () => ({ folder: { org: 'a' } }) }),
      resource('/nothing', Pages, { scope: () => undefined }),
      resource('/slip', Pages, { scope: () => ({ org: undefined }) }),
    ];
    const site = await start(kind, { modules, routes });
    await site.folders.create([{ org: 'a' }, { org: 'b' }]);
    await site.pages.create(['a', 'b', 'c'].map((slug, n) => ({ slug, folderId: 1 + (n % 2) })));
    assert.equal(slugsOf(await walk(site, '/pages?limit=1&sort=-slug')), 'c,a');
    assert.equal((await site.patch('/pages/1', { json: { folderId: 2 } })).status, 403);
    for (const path of ['/pages/live', '/nothing', '/nothing/1', '/slip'])
      assert.equal((await site.get(path)).status, 500, path);
    assert.equal((await site.post('/nothing', { json: { slug: 'd' } })).status, 500);
  });
});

describe("a ModelResource's new options", () => {
  it('give clients notIn and startsWith, and no $or, relation filter or marker', async () => {
    const site = await start('sqlite', {
      modules,
      routes: [resource('/pages', Pages, { include: ['folder'] })],
    });
    await site.pages.create([{ slug: 'ab', price: 10 }, { slug: 'ba', price: '9.5' }, { slug: 'ac' }]);
    assert.equal(slugsOf((await site.get('/pages?price[notIn]=10,11')).json), 'ba,ac');
    assert.equal(slugsOf((await site.get('/pages?slug[startsWith]=A')).json), 'ab,ac');
    for (const query of [
      '$or[0][slug]=ab',
      '$not[slug]=ab',
      'folder[org]=a',
      'folder.org=a',
      'withDeleted=true',
    ])
      assert.equal((await site.get(`/pages?${query}`)).status, 400, query);
    for (const price of [{ amount: 1 }, { increment: 1 }, '1.234'])
      assert.equal((await site.patch('/pages/1', { json: { price } })).status, 400);
  });

  it('are checked at the start', async () => {
    for (const options of [{ lookup: 'org' }, { lookup: 'slug', single: true }, { scope: {} }])
      assert.throws(() => resource('/pages', Pages, options), { reason: 'RAVEL_MODEL_INVALID' });
    const routes = [
      resource('/pages', Pages, { scope: byOrg }),
      resource('/folders', Folders, { include: ['pages'] }),
    ];
    assert.match(
      (await failureOf(() => start('sqlite', { modules, routes }))).message,
      /include 'pages'.*keeps to a scope/,
    );
  });

  it('are in the OpenAPI document', async () => {
    const fields = {
      code: field.string({ unique: true }),
      total: field.decimal({ precision: 5, scale: 2 }),
      big: field.bigint(),
      day: field.dateOnly(),
    };
    class Bills extends Model('bills', fields, { id: field.uuid(), softDelete: true }) {}
    const routes = [
      resource('/bills', Bills, { scope: () => ({}) }),
      resource('/coded', Bills, { lookup: 'code' }),
    ];
    const { app } = await start('sqlite', { modules: { bills: Bills }, routes });
    const { paths, components } = app.openapi();
    const { id, total, big, day, deletedAt } = components.schemas.BillsRow.properties;
    assert.deepEqual(
      [id.format, day.format, big.type, deletedAt.type],
      ['uuid', 'date', 'string', ['string', 'null']],
    );
    assert.deepEqual(
      ['-999.99', '1000.00', '1.234'].map((text) => new RegExp(total.pattern).test(text)),
      [true, false, false],
    );
    const { patch } = paths['/bills/{id}'];
    assert.ok(patch.responses[412] && patch.responses[403] && patch.responses[200].headers.ETag);
    assert.deepEqual(
      [patch.parameters[0].schema.format, paths['/coded/{id}'].get.parameters[0].schema.maxLength],
      ['uuid', 255],
    );
    const filters = paths['/bills'].get.parameters.map(({ name }) => name);
    assert.ok(filters.includes('code[startsWith]') && filters.includes('total[notIn]'));
  });
});
