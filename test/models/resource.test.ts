import assert from 'node:assert/strict';
import { Validator } from '@seriousme/openapi-schema-validator';
import { mapping, transaction, validate } from 'ravel';
import { field, Model, ModelResource } from 'ravel/models';
import { z } from 'zod';
import { describeDatabases } from '../support/databases';
import { league, nextOf, Players, resource, start, Teams, walk } from './support';

const routes = [resource('/players', Players, { include: ['team.players'] }), resource('/teams', Teams)];
const names = (rows) => rows.map(({ name }) => name);
const numbered = (count) => Array.from({ length: count }, (_, n) => ({ name: `p${n}`, level: n % 3 }));

describeDatabases('a ModelResource', (kind) => {
  it('creates, reads, changes, replaces and deletes', async () => {
    const site = await start(kind, { routes });
    const created = await site.post('/players', {
      json: { name: 'ann', level: 4, joined: '2024-01-01T00:00:00+01:00' },
    });
    const url = created.headers.location;
    assert.deepEqual(
      [created.status, url, created.json.joined],
      [201, '/players/1', '2023-12-31T23:00:00.000Z'],
    );
    await site.players.update(1, { secret: 'shh', score: 7 });

    const fetched = (await site.get(`${url}?include=team`)).json;
    const sentBack = await site.put(url, {
      json: { ...fetched, id: 9, score: 99, label: 'x', createdAt: 'x' },
    });
    assert.deepEqual({ ...sentBack.json, team: null, updatedAt: 0 }, { ...fetched, updatedAt: 0 });
    assert.equal((await site.patch(url, { json: { name: 'anne' } })).json.label, 'anne (4)');
    await site.put(url, { json: { name: 'ann' } });
    const { level, joined, secret, score } = await site.players.get(1);
    assert.deepEqual([level, joined, secret, score], [1, null, 'shh', 7]);
    assert.equal((await site.post('/players', { json: { name: 'ann' } })).status, 409);
    assert.deepEqual([(await site.delete(url)).status, (await site.get(url)).status], [204, 404]);
  });

  it('answers bad input with 400 or 404', async () => {
    const site = await start(kind, { routes });
    await site.players.create({ name: 'ann' });
    for (const id of ['abc', '99999999999', '9'.repeat(400), '-1', '1.0', '%00', '1%20or%201', 'live']) {
      for (const verb of ['get', 'put', 'patch', 'delete'])
        assert.equal(
          (await site[verb](`/players/${id}`, { json: { name: 'x' } })).status,
          404,
          `${verb} ${id}`,
        );
    }
    const queries = [
      'level=x',
      'level[like]=',
      'level=1.5',
      'level=1e99',
      'level[like]=1',
      'level[][]=1',
      'level[gte][x]=1',
      'level=1&level=2',
      'level[in]=1,x',
      'level[gt]=null',
      'name=%00',
      'name[contains]=%00',
      'joined=today',
      'label=x',
      'team.name=x',
      '__proto__=1',
      'constructor[eq]=1',
      'limit=0',
      'limit=-1',
      'limit=1.5',
      'limit=1&limit=2',
      'offset=-1',
      `offset=${'9'.repeat(30)}`,
      'count=maybe',
      'sort=name;drop',
      'sort=label',
      'sort=,',
      'include=tags',
      'include=team.players.team',
      'cursor=x',
      'cursor=1..',
      `id[in]=${'1,'.repeat(1000)}1`,
    ];
    for (const query of queries) assert.equal((await site.get(`/players?${query}`)).status, 400, query);
    assert.equal((await site.get('/players/1?nope=1')).status, 400);
    for (const json of [
      [],
      [{ name: 'x' }],
      {},
      { name: 'a\0' },
      { name: 'x'.repeat(21) },
      { name: { ne: 1 } },
      { name: 'x', level: 2 ** 31 },
      { name: 'x', tags: [] },
    ]) {
      assert.equal((await site.post('/players', { json })).status, 400, JSON.stringify(json));
      assert.equal((await site.put('/players/1', { json })).status, 400, JSON.stringify(json));
    }
    for (const type of ['text/plain', 'application/xml'])
      assert.equal(
        (await site.patch('/players/1', { body: '{"name":"x"}', headers: { 'content-type': type } })).status,
        400,
      );
    assert.deepEqual((await site.get(`/players?name=${'x'.repeat(500)}`)).json, []);
    assert.deepEqual(names(await site.players.list()), ['ann']);
  });

  it('pages by a cursor that is stable under writes, and bound to its list', async () => {
    const site = await start(kind, { routes });
    await site.players.create(numbered(9));
    const first = await site.get('/players?sort=-level,name&limit=3&offset=1&count=true');
    assert.deepEqual([names(first.json), first.headers['x-total-count']], [['p5', 'p8', 'p1'], '9']);
    await site.players.deleteWhere({ name: { in: ['p1', 'p2'] } });
    await site.players.create({ name: 'early', level: 9 });
    const next = nextOf(first);
    assert.deepEqual(names(await walk(site, next)), ['p4', 'p7', 'p0', 'p3', 'p6']);

    const cursor = new URL(next, 'http://site').searchParams.get('cursor');
    const [version, , signature] = cursor.split('.');
    const forged = [version, Buffer.from('[2,"a",1]').toString('base64url'), signature].join('.');
    const misuses = [
      next.replace(cursor, forged),
      `${next}A`,
      `${next}&offset=1`,
      `/players?cursor=${cursor}`,
      `/teams?cursor=${cursor}`,
    ];
    for (const url of misuses) assert.equal((await site.get(url)).status, 400, url);
    site.app.set('keygrip keys', ['newer key', 'test key']);
    assert.equal((await site.get(next)).status, 200);
  });

  it('holds the row of a custom route until the commit, so that no update is lost', async () => {
    class Api extends ModelResource(Players) {
      constructor() {
        super('/players');
      }
      @mapping('POST', ':id/promote')
      @transaction
      async promote(ctx) {
        const { id, level } = await this.row(ctx);
        await this.model.update(id, { level: level + 1 });
      }
      @mapping('POST', ':id/preview')
      @transaction({ readOnly: true })
      async preview(ctx) {
        return { level: (await this.row(ctx)).level };
      }
    }
    const site = await start(kind, { routes: [Api] });
    await site.players.create({ name: 'ann', level: 0 });
    await Promise.all(Array.from({ length: 20 }, () => site.post('/players/1/promote')));
    assert.deepEqual((await site.post('/players/1/preview')).json, { level: 20 });
  });

  it('rolls back what an override wrote when it throws', async () => {
    class Api extends ModelResource(Players) {
      constructor() {
        super('/players');
      }
      async post(ctx) {
        await super.post(ctx);
        ctx.throw(402);
      }
    }
    const site = await start(kind, { routes: [Api] });
    assert.deepEqual(
      [(await site.post('/players', { json: { name: 'ann' } })).status, await site.players.count()],
      [402, 0],
    );
  });
});

describe('a ModelResource', () => {
  it('gives 50 rows unless asked, and never over 500', async () => {
    const site = await start('sqlite', { routes });
    await site.players.create(numbered(501));
    const lengths = [];
    for (const query of ['', 'limit=9999', 'id[in]=1,2', 'id[in]=', 'teamId=null&level[ne]=0&limit=500'])
      lengths.push((await site.get(`/players?${query}`)).json.length);
    assert.deepEqual(lengths, [50, 500, 2, 0, 334]);
  });

  it('answers the same for a hidden field as for an unknown one', async () => {
    const site = await start('sqlite', { routes });
    const answers = async (name) => {
      const tries = [`${name}=a`, `${name}[like]=a`, `sort=-${name}`].map((query) =>
        site.get(`/players?${query}`),
      );
      tries.push(site.post('/players', { json: { name: 'ann', [name]: 5 } }));
      return (await Promise.all(tries)).map(({ status, text }) => `${status} ${text.replaceAll(name, '')}`);
    };
    assert.deepEqual(await answers('secret'), await answers('secrex'));
  });

  it("calls the model's overrides, and doesn't name a hidden field that they left out", async () => {
    const calls = [];
    const Base = Model('accounts', { name: field.string(), digest: field.string({ hidden: true }) });
    class Accounts extends Base {
      create(values) {
        calls.push(values);
        return super.create(values.name === 'bare' ? values : { ...values, digest: 'x' });
      }
      update(id, values) {
        calls.push([id, values]);
        return super.update(id, values);
      }
      async delete(id) {
        calls.push(id);
      }
    }
    const site = await start('sqlite', {
      modules: { accounts: Accounts },
      routes: [resource('/accounts', Accounts)],
    });
    await site.post('/accounts', { json: { name: 'a' } });
    await site.patch('/accounts/1', { json: { name: 'b' } });
    assert.deepEqual([(await site.delete('/accounts/1')).status, await site.accounts.count()], [204, 1]);
    assert.deepEqual(calls, [{ name: 'a' }, [1, { name: 'b' }], 1]);
    const refused = await site.post('/accounts', { json: { name: 'bare' } });
    assert.deepEqual([refused.status, /digest/.test(refused.text)], [400, false]);
  });

  it('serves only the handlers asked for, and those of the subclass', async () => {
    class Api extends ModelResource(Players, { only: ['post'] }) {
      constructor() {
        super('/players');
      }
      @validate({ body: z.object({ name: z.string().trim() }) })
      post(ctx) {
        return super.post(ctx);
      }
      @mapping('POST', ':id/promote')
      async promote(ctx) {
        const { id, level } = await this.row(ctx);
        ctx.body = await this.model.update(id, { level: level + 1 });
      }
    }
    const site = await start('sqlite', { routes: [Api] });
    assert.equal((await site.post('/players', { json: { name: ' ann ', level: 7 } })).json.label, 'ann (1)');
    assert.equal((await site.post('/players/1/promote')).json.level, 2);
    const tries = [site.post('/players/2/promote'), site.get('/players'), site.delete('/players/1')];
    assert.deepEqual(
      (await Promise.all(tries)).map(({ status }) => status),
      [404, 501, 501],
    );
  });

  it('keeps to the fields that its base path names', async () => {
    const site = await start('sqlite', { routes: [resource('/teams/:teamId/players', Players)] });
    await site.teams.create([{ name: 'red' }, { name: 'blue' }]);
    assert.equal((await site.post('/teams/1/players', { json: { name: 'ann', teamId: 2 } })).json.teamId, 1);
    assert.equal((await site.put('/teams/1/players/1', { json: { name: 'anne' } })).json.teamId, 1);
    assert.deepEqual((await site.get('/teams/2/players')).json, []);
    for (const url of ['/teams/2/players/1', '/teams/x/players'])
      assert.equal((await site.get(url)).status, 404);
  });

  it('takes a blank filter or control as not given, except for text', async () => {
    const site = await start('sqlite', { routes: [resource('/players', Players)] });
    await site.players.create([
      { name: 'ann', joined: '2024-03-05T14:30:00Z' },
      { name: 'bob', level: 2 },
    ]);
    const namesFor = async (query) =>
      (await site.get(`/players?${query}`)).json.map(({ name }) => name).join();
    assert.equal(await namesFor('level=&joined[gte]=%20&limit=&offset=&count=&cursor=&sort='), 'ann,bob');
    assert.equal(await namesFor('level[in]=2,'), 'bob');
    assert.equal(await namesFor('joined=2024-03-05T14:30'), 'ann');
    for (const query of ['name=', 'level[in]=']) assert.equal(await namesFor(query), '');
  });

  it('reads a form, and filters by a field that is named like a control', async () => {
    class Polls extends Model('polls', {
      count: field.int(),
      open: field.bool(),
      ends: field.date({ optional: true }),
      votes: field.array(field.int()),
      state: field.enum(['new'], { optional: true }),
    }) {}
    const site = await start('sqlite', { modules: { polls: Polls }, routes: [resource('/polls', Polls)] });
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const { json } = await site.post('/polls', { body: 'count=3&open=false&ends=&votes=4', headers });
    assert.deepEqual(json, { id: 1, count: 3, open: false, ends: null, votes: [4], state: null });
    assert.deepEqual((await site.get('/polls?count[eq]=3&votes[contains]=4&state=null&count=true')).json, [
      json,
    ]);
    for (const query of ['sort=votes', 'votes=4', 'open=2'])
      assert.equal((await site.get(`/polls?${query}`)).status, 400);
  });

  it('serves a single row at its base path', async () => {
    class Settings extends Model('settings', { theme: field.string({ default: 'light' }) }) {}
    const both = [
      resource('/settings', Settings, { single: true }),
      resource('/shown', Settings, { single: true, only: ['get'] }),
    ];
    const site = await start('sqlite', { modules: { settings: Settings }, routes: both });
    const statuses = [];
    for (const verb of ['get', 'patch', 'put', 'put', 'post', 'delete', 'post'])
      statuses.push((await site[verb]('/settings', { json: { theme: verb } })).status);
    assert.deepEqual(statuses, [404, 404, 200, 200, 409, 204, 201]);
    assert.deepEqual((await site.get('/shown')).json, { id: 2, theme: 'post' });
    assert.deepEqual([(await site.put('/shown')).status, (await site.get('/settings/2')).status], [501, 404]);
  });

  it('describes itself in a valid OpenAPI document, without hidden fields', async () => {
    class Misc extends Model('misc', {
      mail: field.email(),
      ratio: field.float({ min: 0 }),
      on: field.bool(),
      data: field.json({ optional: true }),
      state: field.enum(['a'], { optional: true }),
      list: field.array(field.int()),
    }) {}
    const all = [
      resource('/players', Players, { include: ['team.players'], live: true }),
      resource('/misc', Misc),
    ];
    const { app } = await start('sqlite', { modules: { ...league, misc: Misc }, routes: all });
    const document = app.openapi();
    assert.deepEqual(await new Validator().validate(document), { valid: true });
    assert.doesNotMatch(JSON.stringify(document), /secret/);
    const { get, post } = document.paths['/players'];
    const body = post.requestBody.content['application/json'].schema;
    assert.deepEqual(
      [Object.keys(body.properties), body.required],
      [['name', 'level', 'joined', 'teamId'], ['name']],
    );
    assert.ok(
      ['level', 'level[gte]', 'include', 'cursor'].every((name) =>
        get.parameters.some((each) => each.name === name),
      ),
    );
    assert.deepEqual(Object.keys(document.paths['/players/{id}']).sort(), ['delete', 'get', 'patch', 'put']);
    assert.ok(document.paths['/players/live'].get.responses[200].content['text/event-stream']);
    assert.deepEqual(document.components.schemas.MiscRow.properties.state, {
      type: ['string', 'null'],
      enum: ['a', null],
    });
  });
});
