import assert from 'node:assert/strict';
import { openPage, screenshot } from '../support/browser';
import { needsDatabase } from '../support/databases';
import { needsRedis, startRedis } from '../support/redis';
import { card, enter, press, shows } from './shopper';
import { ADMIN, emptyDatabase, npmStart } from './support';

const MARKUP = '<script>alert(1)</script><img src=x>';

/** A visitor shops at `here`, while a stranger's window is open at `there`. */
async function journey(test, here, there, name) {
  const { page, requested, problems } = await openPage(test);
  const other = await page.context().browser().newPage();
  other.on('pageerror', (error) => problems.push(error.message));
  let loads = 0;
  other.on('load', () => loads++);
  await Promise.all([page.goto(here), other.goto(there)]);
  await Promise.all([shows(page, 'Live'), shows(other, 'Live')]);
  assert.equal(await other.locator('.product').count(), 6);
  await shows(card(other, 'Madder Merino'), '12 left');
  await screenshot(page, `${name}-stranger`);

  const ada = { username: 'ada', password: 'long enough' };
  await enter(page, 'Sign up', ada);
  await press(page, 'Sign out');
  await enter(page, 'Sign in', ada);
  for (const yarn of ['Madder Merino', 'Madder Merino', 'Heather Silk']) await press(card(page, yarn), 'Add');
  await press(page, 'Place order');
  await shows(page, 'Order 1 is placed. Thank you!');
  await shows(card(other, 'Madder Merino'), '10 left');
  await shows(card(other, 'Heather Silk'), 'Sold out');

  // Cookies don't tell ports apart, so this is the same session, wherever it is served.
  await page.goto(there);
  await shows(page, 'Order 1€41.00 2 × Madder Merino 1 × Heather Silk');
  for (const yarn of ['Lagoon Linen', 'Moss Tweed', 'Moss Tweed']) await press(card(page, yarn), 'Add');
  await screenshot(page, name);
  assert.deepEqual(problems, []);

  for (const yarn of ['Madder Merino', 'Moss Tweed', 'Moss Tweed']) await press(card(page, yarn), 'Add');
  await press(page, 'Place order');
  await shows(page, 'Not enough Moss Tweed: 3 left.');
  assert.match(problems.pop(), /409/);

  await page.goto(here);
  await press(page, 'Sign out');
  await enter(page, 'Sign in', ADMIN);
  await page.getByLabel('Product name').fill(MARKUP);
  await press(page, 'Put on sale');
  await shows(other, MARKUP);
  await press(card(page, MARKUP), 'Add');
  await shows(page.locator('#basket'), `1 × ${MARKUP}`);
  await press(page, 'Place order');
  await shows(page.locator('#orders'), `1 × ${MARKUP}`);
  await shows(page.locator('#orders'), '€10.00');
  await shows(card(other, MARKUP), '9 left');
  await screenshot(page, `${name}-admin`);
  for (const each of [page, other]) assert.equal(await each.locator('body script, body img').count(), 0);

  await shows(card(other, 'Madder Merino'), '10 left');
  const elsewhere = requested.filter((url) => ![here, there].includes(new URL(url).origin));
  assert.deepEqual([loads, elsewhere, problems], [1, [], []]);
}

describe("a visitor's journey through the shop", function () {
  this.timeout(180_000);

  it('holds on one process', async function () {
    const { url } = await npmStart({ RAVEL_ADMIN_PASSWORD: ADMIN.password });
    await journey(this, url, url, 'shop');
  });

  it('catches up by itself after the shop restarts', async function () {
    const first = await npmStart();
    const { page } = await openPage(this);
    await page.setViewportSize({ width: 375, height: 700 });
    await page.goto(first.url);
    await enter(page, 'Sign up', { username: 'ada', password: 'long enough' });
    await press(card(page, 'Heather Silk'), 'Add');
    await page.getByRole('button', { name: 'Place order' }).dblclick();
    await shows(page, 'Order 1 is placed. Thank you!');
    await shows(card(page, 'Heather Silk'), 'Sold out');
    await screenshot(page, 'shop-phone');
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 375);

    first.child.kill('SIGTERM');
    await Promise.all([first.exited, shows(page, 'Reconnecting')]);
    await npmStart({ PORT: new URL(first.url).port });
    await shows(card(page, 'Heather Silk'), '1 left');
    // The session ended with the process.
    await shows(page, 'Your account');
  });

  describe('with Redis and PostgreSQL', () => {
    needsRedis();
    needsDatabase('postgres');

    it('holds across two replicas that start together', async function () {
      const env = {
        NODE_ENV: 'production',
        RAVEL_ADMIN_PASSWORD: ADMIN.password,
        RAVEL_DATABASE: await emptyDatabase('postgres'),
        RAVEL_KEYGRIP_KEYS: 'test key',
        RAVEL_REDIS_URL: `redis://127.0.0.1:${(await startRedis()).port}`,
      };
      const [one, two] = await Promise.all([npmStart(env), npmStart(env)]);
      await journey(this, one.url, two.url, 'shop-replicas');
    });
  });
});
