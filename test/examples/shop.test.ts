import assert from 'node:assert/strict';
import { Jobs } from 'ravel/jobs';
import sinon from 'sinon';
import catalogue from '../../examples/shop/catalogue.json';
import { describeDatabases } from '../support/databases';
import { until } from '../support/wait';
import { ADMIN, emptyDatabase, openShop } from './support';

const SEEDED = catalogue.map(({ stock }) => stock);
const ADA = { username: 'Ada', password: 'long enough' };
const YARN = { name: 'Slate Cotton', price: 500, stock: 2 };

describeDatabases('the shop', function (kind) {
  this.timeout(60_000);
  const open = async (params = {}) => openShop({ database: await emptyDatabase(kind), ...params });

  it('takes an order from stock, and shows it to its owner alone', async () => {
    const shop = await open();
    assert.equal(shop.app.databaseProviders()[0].dialect, kind);
    assert.equal((await shop.order([1, 1])).status, 401);

    await shop.become('ada');
    const { status, body, headers } = await shop.order([2, 1], [1, 2]);
    assert.deepEqual([status, body.total], [201, 2 * 950 + 1400]);
    assert.deepEqual(await shop.stock(), SEEDED.with(0, 10).with(1, 7));
    const { lines } = await shop.get(`${headers.get('location')}?include=lines.product`);
    assert.deepEqual(
      lines.map(({ quantity, product }) => `${quantity} ${product.name}`),
      ['2 Madder Merino', '1 Marigold Mohair'],
    );

    await shop.become('bob');
    assert.deepEqual(await shop.get('/orders'), []);
    assert.equal((await shop.call(headers.get('location'))).status, 404);
  });

  it('places a repeated order once, and sends one receipt, though the first try at that fails', async () => {
    const shop = await open();
    await shop.become('ada');
    const deliver = sinon.stub(shop.t.resolve('receipts'), 'deliver');
    const jobs = shop.t.resolve(Jobs);
    const order = { json: { lines: [{ productId: 1, quantity: 2 }] }, headers: { 'idempotency-key': 'one' } };
    const [first, second] = [await shop.call('/orders', order), await shop.call('/orders', order)];
    assert.deepEqual([second.status, second.body], [201, first.body]);
    assert.equal((await shop.order([1, 1], [3, 99])).status, 409);
    assert.deepEqual(await shop.stock(), SEEDED.with(0, 10));

    deliver.onFirstCall().rejects(new Error('The mail server is down.'));
    await until(async () => (await jobs.drain(), (await jobs.counts()).waiting === 0));
    assert.deepEqual(deliver.args, Array(2).fill(['ada', 'Thank you for order 1, of €19.00.']));
    assert.equal((await jobs.counts()).done, 1);
    assert.equal((await shop.call('/admin/jobs')).status, 403);
    await shop.t.signIn(await shop.t.resolve('users').create({ name: 'boss', role: 'admin' }));
    assert.match(await (await shop.t.fetch('/admin/jobs')).text(), /The mail server is down/);
  });

  it('leaves the stock untouched when an order fails on its second line', async () => {
    const shop = await open();
    await shop.become('ada');
    const take = sinon.spy(shop.t.resolve('stock'), 'take');
    const heard = [];
    shop.t.resolve('stock').events.on('products.updated', ({ id }) => heard.push(id));

    const { status, body } = await shop.order([1, 2], [3, 4]);
    assert.deepEqual([status, body.detail], [409, 'Not enough Moss Tweed: 3 left.']);
    assert.equal((await take.firstCall.returnValue).stock, 10, 'the first line had been taken');
    assert.equal((await shop.order([1, 2], [999, 1])).status, 404);
    assert.equal((await shop.order([3, 2], [3, 2])).status, 409);
    assert.deepEqual([await shop.stock(), await shop.get('/orders'), heard], [SEEDED, [], []]);

    await shop.order([1, 1]);
    assert.deepEqual(heard, [1]);
  });

  it("undoes the hand-written SQL when a model's write fails after it", async () => {
    const shop = await open();
    await shop.become('ada');
    sinon.stub(shop.t.resolve('order-lines'), 'create').rejects(new Error('The disk is full.'));
    assert.equal((await shop.order([1, 2])).status, 500);
    assert.equal((await shop.get('/products/1')).sold, 0);
    assert.deepEqual([await shop.stock(), await shop.get('/orders')], [SEEDED, []]);
  });

  it('sells no more than it has to orders that arrive together', async () => {
    const shop = await open();
    await shop.become('ada');
    const lines = [
      [1, 1],
      [2, 1],
    ];
    const orders = Array.from({ length: 20 }, (_, n) => shop.order(...(n % 2 ? lines : lines.toReversed())));
    const statuses = (await Promise.all(orders)).map(({ status }) => status).sort();
    assert.deepEqual(statuses, [...Array(8).fill(201), ...Array(12).fill(409)]);
    assert.deepEqual(await shop.stock(), SEEDED.with(0, 4).with(1, 0));

    await shop.t.resolve('stock').refillEmptyShelves();
    assert.deepEqual(await shop.stock(), SEEDED.with(0, 4).with(1, 12));
  });

  it('caches the best sellers until a change is committed', async () => {
    const shop = await open();
    await shop.become('ada');
    const best = async () => {
      const { headers, body } = await shop.call('/sales/best');
      return [headers.has('x-ravel-cache'), ...body.map(({ name, sold }) => `${sold} ${name}`)];
    };
    await shop.order([1, 2]);
    assert.deepEqual(await best(), [false, '2 Madder Merino']);
    await shop.order([1, 99]);
    assert.deepEqual(await best(), [true, '2 Madder Merino']);
    await shop.order([1, 1], [4, 5]);
    assert.deepEqual(await best(), [false, '5 Lagoon Linen', '3 Madder Merino']);
    await shop.t.signIn(await shop.t.resolve('users').find({ name: 'admin' }));
    await shop.call('/products/4', { method: 'PATCH', json: { name: 'Sea Linen' } });
    assert.deepEqual(await best(), [false, '5 Sea Linen', '3 Madder Merino']);
  });

  it('signs a visitor up, in and out', async () => {
    const shop = await open();
    const post = async (path, json) => (await shop.call(path, { json })).status;
    const user = { id: 2, name: 'ada', role: 'customer' };
    const created = await shop.call('/auth/signup', { json: { ...ADA, role: 'admin' } });
    assert.deepEqual([created.status, created.body], [201, { user }]);
    assert.equal(await post('/auth/signup', { ...ADA, username: 'ADA' }), 409);

    assert.equal(await post('/auth/login', { ...ADA, password: 'another one' }), 401);
    assert.equal(await post('/auth/login', { ...ADA, username: 'a\0da' }), 401);
    assert.deepEqual(await shop.get('/auth/me'), { user: null });
    assert.equal(await post('/auth/login', ADA), 204);
    assert.deepEqual(await shop.get('/auth/me'), { user });
    assert.equal(await post('/auth/logout', {}), 204);
    assert.deepEqual(await shop.get('/auth/me'), { user: null });
  });

  it('lets only the admin change products', async () => {
    const shop = await open({ 'admin password': ADMIN.password });
    const write = async (method, path, json) => (await shop.call(path, { method, json })).status;
    assert.equal(await write('POST', '/products', YARN), 401);
    await shop.become('ada');
    await shop.order([1, 1]);
    assert.equal(await write('POST', '/products', YARN), 403);
    assert.equal(await write('PATCH', '/products/1', { price: 1 }), 403);
    assert.equal(await write('DELETE', '/products/2'), 403);

    assert.equal(await write('POST', '/auth/login', ADMIN), 204);
    assert.equal(await write('POST', '/products', YARN), 201);
    assert.equal(await write('PATCH', '/products/7', { stock: 9 }), 200);
    assert.equal(await write('PATCH', '/products/7', { stock: -1 }), 400);
    assert.equal((await shop.get('/products/7')).stock, 9);
    assert.equal(await write('DELETE', '/products/7'), 204);
    assert.equal(await write('DELETE', '/products/1'), 409, 'an order refers to it');
  });

  it('is seeded once when copies start together, and keeps its data over a restart', async () => {
    const database = await emptyDatabase(kind);
    const shops = await Promise.all([1, 2, 3].map(() => openShop({ database })));
    for (const shop of shops) assert.deepEqual(await shop.stock(), SEEDED);
    await shops[0].become('ada');
    await shops[0].order([1, 2]);
    await Promise.all(shops.map(({ t }) => t.close()));
    assert.deepEqual(await (await openShop({ database })).stock(), SEEDED.with(0, 10));
  });

  it('starts when another copy seeds between its look and its write', async () => {
    const shop = await open();
    sinon.stub(shop.t.resolve('users'), 'find').callThrough().onFirstCall().resolves(undefined);
    await shop.t.resolve('seed').prepare();
    assert.deepEqual(await shop.stock(), SEEDED);
  });
});

describe("the shop's guards", function () {
  this.timeout(60_000);

  it('has no admin password unless one is set, and keeps the name from visitors', async () => {
    const database = await emptyDatabase('sqlite');
    await (await openShop({ database, 'admin password': ADMIN.password })).t.close();
    const shop = await openShop({ database });
    assert.equal((await shop.call('/auth/login', { json: ADMIN })).status, 401);
    assert.equal((await shop.call('/auth/signup', { json: ADMIN })).status, 409);
    assert.equal((await shop.t.resolve('users').find({ name: 'admin' })).passwordHash, null);
  });

  it('refuses a short admin password', () =>
    assert.rejects(openShop({ 'admin password': 'admin' }), /'admin password'/));

  it('says what is wrong with an order', async () => {
    const shop = await openShop();
    await shop.become('ada');
    for (const [lines, path] of [
      [[], 'lines'],
      [[[1, -1]], 'lines.0.quantity'],
      [[[2 ** 40, 1]], 'lines.0.productId'],
    ]) {
      const { status, body } = await shop.order(...lines);
      assert.deepEqual([status, body.errors[0].path], [400, path]);
    }
  });

  it('limits the size and the rate of sign-ups', async () => {
    const shop = await openShop();
    const signUp = async (username) =>
      (await shop.call('/auth/signup', { json: { ...ADA, username } })).status;
    assert.equal(await signUp('a'.repeat(3000)), 413);
    for (let n = 2; n <= 10; n++) assert.equal(await signUp('<b>'), 400);
    assert.equal(await signUp('ada'), 429);
  });
});
