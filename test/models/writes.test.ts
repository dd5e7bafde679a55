import assert from 'node:assert/strict';
import {
  attach,
  belongsTo,
  detach,
  eachRow,
  field,
  hasMany,
  increment,
  manyToMany,
  Model,
  updateWhere,
} from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { codeOf, race, refusalOf, start } from './support';

class Accounts extends Model(
  'accounts',
  {
    name: field.string({ unique: true }),
    email: field.email({ unique: true, optional: true }),
    visits: field.int({ default: 0, min: 0, max: 100 }),
    balance: field.decimal({ precision: 20, scale: 2, default: 0, min: 0 }),
    bytes: field.bigint({ optional: true }),
    data: field.json({ optional: true }),
  },
  { timestamps: true },
) {}

const through = (table, from, to) => manyToMany(table, { through: 'taggings', from, to });
class Authors extends Model(
  'authors',
  { name: field.string() },
  { relations: { posts: hasMany('posts', 'authorId') } },
) {}
class Tags extends Model(
  'tags',
  { name: field.string() },
  { relations: { posts: through('posts', 'tagId', 'postId') } },
) {}
class Posts extends Model(
  'posts',
  {
    slug: field.string({ unique: true }),
    authorId: field.int({ optional: true }),
    replyTo: field.int({ optional: true }),
  },
  {
    softDelete: true,
    relations: {
      author: belongsTo('authors', 'authorId', { onDelete: 'set null' }),
      original: belongsTo('posts', 'replyTo'),
      tags: through('tags', 'postId', 'tagId'),
    },
  },
) {}
class Taggings extends Model('taggings', {
  postId: field.int(),
  tagId: field.int(),
  weight: field.int({ default: 1 }),
}) {}

const idsOf = (rows) => rows.map(({ id }) => id);

function hear(model, where = {}) {
  const heard = [];
  model.watch(where, (type, { id }) => heard.push(`${type} ${id}`));
  return heard;
}

describeDatabases('writes', (kind) => {
  const startAccounts = () => start(kind, { modules: { accounts: Accounts } });
  async function startBlog(more = {}) {
    const site = await start(kind, { modules: { authors: Authors, tags: Tags, posts: Posts, ...more } });
    await site.authors.create({ name: 'ann' });
    await site.tags.create(['a', 'b', 'c'].map((name) => ({ name })));
    await site.posts.create([
      { slug: 'one', authorId: 1, tags: attach([1, 1]) },
      { slug: 'two', authorId: 1, replyTo: 1 },
    ]);
    return site;
  }

  it('lose no increment and no digit, and stop at min and max', async () => {
    const { app, accounts } = await startAccounts();
    await accounts.create({ name: 'a', balance: '90071992547409930.00' });
    const add = () =>
      accounts.update(1, {
        visits: increment(),
        balance: increment(0.1),
        bytes: increment('9007199254740993'),
      });
    await race(add);
    await app.db.scoped(() => race(add, 3));
    await race(() => updateWhere(accounts, {}, { visits: increment(1), balance: increment('0.01') }), 5);
    const { visits, balance, bytes } = await accounts.get(1);
    assert.deepEqual([visits, balance, bytes], [20, '90071992547409931.55', String(15n * 9007199254740993n)]);

    const taken = await race(() =>
      accounts.update(1, { visits: increment(-3) }).then(
        () => 200,
        ({ code }) => code,
      ),
    );
    assert.deepEqual(taken.sort(), [...Array(6).fill(200), ...Array(6).fill(400)]);
    for (const [name, value] of [
      ['visits', increment(99)],
      ['visits', increment(0.5)],
      ['balance', increment('0.001')],
      ['bytes', increment('9223372036854775807')],
      ['name', increment(1)],
      ['visits', JSON.parse(JSON.stringify(increment(1)))],
    ]) {
      assert.deepEqual(await refusalOf(() => accounts.update(1, { [name]: value })), [400, name]);
      assert.deepEqual(await refusalOf(() => updateWhere(accounts, {}, { [name]: value })), [400, name]);
    }
    assert.deepEqual(await refusalOf(() => accounts.create({ name: 'b', visits: increment(1) })), [
      400,
      'visits',
    ]);
    assert.equal(await codeOf(() => accounts.update(9, { visits: increment(1) })), 404);
    assert.equal((await accounts.get(1)).visits, 2);
  });

  for (const [title, more] of [
    ['a plain join table', {}],
    ['a Model', { taggings: Taggings }],
  ]) {
    it(`attach and detach pairs through ${title}, each at most once`, async () => {
      const { app, posts, tags, database } = await startBlog(more);
      const tagsAfter = async (change) => {
        await posts.update(1, { tags: change });
        return idsOf((await posts.get(1, { include: ['tags'] })).tags);
      };
      assert.deepEqual(await tagsAfter(attach([2, '1'])), [1, 2]);
      assert.deepEqual(await tagsAfter(attach([2, 3], { replace: true })), [2, 3]);
      assert.deepEqual(await tagsAfter(detach([])), [2, 3]);
      assert.deepEqual(await tagsAfter(detach([3, 9])), [2]);
      assert.deepEqual(await tagsAfter(attach([], { replace: true })), []);

      const sides = [
        () => posts.update(1, { tags: attach([1, 2]) }),
        () => tags.update(2, { posts: attach([1]) }),
      ];
      await race((n) => (n < 6 ? sides[n % 2]() : app.db.scoped(() => posts.count().then(sides[n % 2]))));
      assert.equal((await database.query('select * from taggings')).length, 2);
      assert.deepEqual(await refusalOf(() => posts.create({ slug: 'x', tags: attach([1, 9]) })), [
        409,
        'tags',
      ]);
      for (const given of [[1], JSON.parse(JSON.stringify(attach([1]))), attach(undefined)])
        assert.deepEqual(await refusalOf(() => posts.update(1, { tags: given })), [400, 'tags']);
      assert.equal(await codeOf(() => posts.update(9, { tags: attach([1]) })), 404);
      assert.deepEqual([await tagsAfter(detach()), await posts.count()], [[], 2]);
    });
  }

  it('upsert one row however many race, and tell a creation from an update', async () => {
    const { app, accounts } = await startAccounts();
    const heard = hear(accounts);
    const upsert = (values) => accounts.create(values, { onConflict: ['name'] });
    const rows = await race((n) =>
      n % 2 ? upsert({ name: 'a', visits: 7 }) : app.db.scoped(() => upsert({ name: 'a', visits: 7 })),
    );
    const [{ id, createdAt }] = rows;
    assert.deepEqual([...new Set(idsOf(rows))], [id]);
    assert.deepEqual(heard.sort(), [`created ${id}`, ...Array(11).fill(`updated ${id}`)]);

    const [same, other] = await upsert([{ name: 'a', email: 'a@b.c' }, { name: 'b' }]);
    assert.deepEqual(
      [same.id, same.visits, same.email, same.createdAt, other.visits],
      [id, 7, 'a@b.c', createdAt, 0],
    );
    for (const name of ['b', 'c'])
      assert.deepEqual(await refusalOf(() => upsert({ name, email: 'a@b.c' })), [409, 'email']);
    assert.deepEqual(await refusalOf(() => upsert({ name: 'a', visits: -1 })), [400, 'visits']);
    await assert.rejects(accounts.create({ name: 'a' }, { onConflict: ['visits'] }), /unique index/);
    assert.equal(await accounts.count(), 2);
  });

  it('change every match with updateWhere, all or none, with an event for each', async () => {
    const { accounts } = await startAccounts();
    await accounts.create(['a', 'b', 'c'].map((name, n) => ({ name, visits: 40 * n })));
    assert.equal(await updateWhere(accounts, { name: { ne: 'a' } }, { visits: 40, data: { a: [1] } }), 2);
    const heard = hear(accounts, { visits: 40 });
    assert.equal(await updateWhere(accounts, { visits: 40 }, { visits: increment(50) }), 2);
    assert.equal(await codeOf(() => updateWhere(accounts, {}, { visits: increment(20) })), 400);
    assert.deepEqual(await refusalOf(() => updateWhere(accounts, {}, { email: 'a@b.c' })), [409, 'email']);
    assert.equal(await codeOf(() => updateWhere(accounts, undefined, { visits: 1 })), 400);
    assert.equal(await updateWhere(accounts, { $or: [] }, { visits: 1 }), 0);
    assert.deepEqual(heard, ['deleted 2', 'deleted 3']);
    assert.deepEqual(
      (await accounts.list()).map(({ visits, data }) => [visits, data]),
      [
        [0, null],
        [90, { a: [1] }],
        [90, { a: [1] }],
      ],
    );
  });

  it('leave a soft-deleted row out of everything, until it is restored', async () => {
    const { posts, authors, tags } = await startBlog();
    const heard = hear(posts);
    assert.ok((await posts.delete(1)).deletedAt instanceof Date);
    for (const call of [() => posts.get(1), () => posts.delete(1), () => posts.update(1, { slug: 'x' })])
      assert.equal(await codeOf(call), 404);
    const author = await authors.get(1, { include: ['posts'], withCount: ['posts'] });
    const tag = await tags.get(1, { include: ['posts'], withCount: ['posts'] });
    assert.deepEqual([idsOf(author.posts), author.postsCount, tag.posts, tag.postsCount], [[2], 1, [], 0]);
    assert.equal((await posts.get(2, { include: ['original'] })).original, null);
    assert.deepEqual(
      [await posts.find({ slug: 'one' }), await posts.count(), await tags.count({ posts: { some: {} } })],
      [undefined, 1, 0],
    );
    assert.equal((await eachRow(posts).next()).value.id, 2);
    assert.equal(await updateWhere(posts, { slug: 'one' }, { slug: 'x' }), 0);

    const withDeleted = true;
    assert.deepEqual(
      [(await posts.get(1, { withDeleted })).slug, await posts.count({}, { withDeleted })],
      ['one', 2],
    );
    assert.deepEqual(idsOf((await authors.get(1, { include: { posts: { withDeleted } } })).posts), [1, 2]);
    assert.equal(await codeOf(() => posts.create({ slug: 'one' })), 409);
    assert.equal((await posts.restore(1)).deletedAt, null);
    assert.equal(await codeOf(() => posts.restore(9)), 404);
    assert.equal(await posts.deleteWhere({ author: { name: 'ann' } }), 2);
    assert.equal((await posts.create({ slug: 'two' }, { onConflict: ['slug'] })).deletedAt, null);
    assert.deepEqual(heard, ['deleted 1', 'created 1', 'deleted 1', 'deleted 2', 'created 2']);
    assert.equal('restore' in authors, false);

    await authors.delete(1);
    assert.deepEqual([(await posts.get(2)).authorId, heard.length], [null, 5]);
    assert.deepEqual(await refusalOf(() => posts.update(2, { authorId: 1 })), [409, 'authorId']);
  });
});
