import assert from 'node:assert/strict';
import { mapping } from 'ravel';
import { belongsTo, field, hasMany, Model, ModelResource } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { failureOf } from '../support/wait';
import { nextOf, resource, start, startWithUsers } from './support';

class Folders extends Model(
  'folders',
  { userId: field.int() },
  { relations: { notes: hasMany('notes', 'folderId') } },
) {}
class Notes extends Model(
  'notes',
  { text: field.text(), userId: field.int(), folderId: field.int({ optional: true }) },
  { relations: { folder: belongsTo('folders', 'folderId') } },
) {}
class Users extends Model('users', { name: field.string() }) {}
const modules = { folders: Folders, notes: Notes, users: Users };

const notesApi = (owner) =>
  class extends ModelResource(Notes, { owner }) {
    constructor() {
      super('/notes');
    }
    @mapping('ALL', ':id/text')
    async text(ctx) {
      ctx.status = 200;
      ctx.body = (await this.row(ctx)).text;
    }
  };

const statusesOf = async (tries) => (await Promise.all(tries)).map(({ status }) => status);

describeDatabases('an owner', (kind) => {
  it("finds others' rows by no path", async () => {
    const site = await startWithUsers(kind, { modules, routes: [notesApi('userId')] });
    const [ann, bob] = [await site.as(1), await site.as(2)];
    for (const text of ['a', 'b'])
      assert.equal((await ann.post('/notes', { json: { text, userId: 2 } })).json.userId, 1);
    assert.equal((await ann.put('/notes/1', { json: { text: 'a', userId: 2 } })).json.userId, 1);

    const json = { text: 'mine' };
    const asks = (who, id) => [
      who.get(`/notes/${id}`),
      who.put(`/notes/${id}`, { json }),
      who.patch(`/notes/${id}`, { json: { text: 5 } }),
      who.delete(`/notes/${id}`),
      who.get(`/notes/${id}/text`),
      who.post(`/notes/${id}/text`),
    ];
    const answers = async (id) =>
      (await Promise.all(asks(bob, id))).map(({ status, text }) => [status, text]);
    assert.deepEqual(await answers(1), await answers(99));
    assert.deepEqual(new Set(await statusesOf(asks(bob, 1))), new Set([404]));
    assert.deepEqual(
      new Set(await statusesOf([...asks(site, 1), site.get('/notes'), site.post('/notes', { json })])),
      new Set([401]),
    );
    for (const url of [
      '/notes?count=true',
      '/notes?count=true&userId=1',
      nextOf(await ann.get('/notes?count=true&limit=1')),
    ]) {
      const page = await bob.get(url);
      assert.deepEqual([page.json, page.headers['x-total-count']], [[], '0']);
    }
    assert.equal((await ann.get('/notes/1/text')).text, 'a');
  });
});

describe('an owner', () => {
  it('may be needed for some handlers alone', async () => {
    const only = ['put', 'patch', 'delete'];
    const site = await startWithUsers('sqlite', {
      modules,
      routes: [notesApi({ key: 'userId', only }), resource('/users', Users, { owner: { key: 'id', only } })],
    });
    const [ann, bob, json] = [await site.as(1), await site.as(2), { name: 'x' }];
    assert.deepEqual(
      await statusesOf([site.post('/users', { json }), bob.post('/users', { json })]),
      [201, 201],
    );
    const tries = [
      site.get('/users/1'),
      site.patch('/users/1', { json }),
      bob.patch('/users/1', { json }),
      ann.patch('/users/1', { json }),
    ];
    assert.deepEqual(await statusesOf(tries), [200, 401, 404, 200]);

    assert.equal((await ann.post('/notes', { json: { text: 'a', userId: 2 } })).json.userId, 1);
    const custom = [
      site.post('/notes', { json: { text: 'a' } }),
      site.get('/notes/1/text'),
      site.post('/notes/1/text'),
      bob.post('/notes/1/text'),
      ann.post('/notes/1/text'),
    ];
    assert.deepEqual(await statusesOf(custom), [401, 200, 401, 404, 200]);
  });

  it('has a single row of their own', async () => {
    const routes = [
      resource('/note', Notes, { single: true, owner: 'userId' }),
      resource('/me', Users, { single: true, owner: 'id' }),
    ];
    const site = await startWithUsers('sqlite', { modules, routes });
    const [ann, bob] = [await site.as(1), await site.as(2)];
    await site.app.resolve('users').create({ name: 'ann' });
    await ann.put('/note', { json: { text: 'a' } });
    assert.deepEqual(
      await statusesOf([
        site.get('/note'),
        bob.get('/note'),
        bob.put('/me', { json: { name: 'b' } }),
        bob.post('/me'),
      ]),
      [401, 404, 404, 501],
    );
    assert.equal((await bob.post('/note', { json: { text: 'b' } })).headers.location, '/note');
    assert.deepEqual(
      [
        (await ann.get('/note')).json.text,
        (await bob.get('/note')).json.text,
        (await ann.get('/me')).json.name,
      ],
      ['a', 'b', 'ann'],
    );
  });

  it("can't tell a key to someone else's row from a key to none", async () => {
    const site = await startWithUsers('sqlite', {
      modules,
      routes: [notesApi('userId'), resource('/folders', Folders, { owner: 'userId' })],
    });
    const [ann, bob] = [await site.as(1), await site.as(2)];
    await ann.post('/folders', { json: {} });
    const post = (who, folderId) => who.post('/notes', { json: { text: 'a', folderId } });
    const [theirs, none] = [await post(bob, 1), await post(bob, 99)];
    assert.deepEqual([theirs.status, theirs.text], [409, none.text]);
    assert.deepEqual(await statusesOf([post(ann, 1)]), [201]);
    const { id } = (await post(bob, null)).json;
    assert.equal((await bob.patch(`/notes/${id}`, { json: { folderId: 1 } })).status, 409);
  });

  it("is not taken from the path, nor from an id that doesn't fit", async () => {
    const site = await startWithUsers('sqlite', {
      modules,
      routes: [resource('/users/:userId/notes', Notes, { owner: 'userId' })],
    });
    const [bob, odd, json] = [await site.as(2), await site.as('x'), { text: 'a' }];
    assert.deepEqual(
      await statusesOf([
        bob.post('/users/1/notes', { json }),
        bob.post('/users/2/notes', { json }),
        odd.get('/users/2/notes'),
      ]),
      [404, 201, 500],
    );
  });

  it('fails init() where an include would show their rows, or the app has no users', async () => {
    const routes = [resource('/folders', Folders, { include: ['notes'] })];
    const error = await failureOf(() =>
      startWithUsers('sqlite', { modules, routes: [...routes, notesApi({ key: 'userId', only: ['get'] })] }),
    );
    assert.equal(error.reason, 'RAVEL_INCLUDE_OWNED');
    await startWithUsers('sqlite', {
      modules,
      routes: [...routes, notesApi({ key: 'userId', only: ['delete'] })],
    });
    assert.equal(
      (await failureOf(() => start('sqlite', { modules, routes: [notesApi('userId')] }))).reason,
      'RAVEL_AUTHCONFIG_MISSING',
    );
  });
});
