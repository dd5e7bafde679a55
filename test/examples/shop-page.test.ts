import assert from 'node:assert/strict';
import { openPage, screenshot } from '../support/browser';
import { gate } from '../support/wait';
import { card, enter, press, shows, submitAccount } from './shopper';
import { ADMIN, openShop } from './support';

const ADA = { username: 'ada', password: 'long enough' };
const PHONE = { width: 360, height: 700 };
const NO_ANSWER = 'The shop is not answering. Try again in a moment.';
const NOT_CONFIRMED = 'The shop did not confirm your order. Send it again: it will be placed only once.';
const BAD_GATEWAY = { status: 502, contentType: 'text/html', body: '<h1>Bad Gateway</h1>' };

const add = (page, yarn) => press(card(page, yarn), 'Add');
const basketOf = (page) => page.locator('#basket span').allTextContents();
const once = (page, url, handler) => page.route(url, handler, { times: 1 });

/** Headless Chromium keeps every tab visible and focused, so the tests say when that changes. */
const focus = (page) => page.evaluate("dispatchEvent(new Event('focus'))");
const setHidden = (page, value) =>
  page.evaluate(`
    Object.defineProperty(document, 'hidden', { configurable: true, value: ${value} });
    document.dispatchEvent(new Event('visibilitychange'));
  `);

/** The shop on a phone. Its tabs share their cookies and their connections. */
async function visit(test) {
  const shop = await openShop({ 'admin password': ADMIN.password });
  const { page: blank } = await openPage(test);
  const context = await blank.context().browser().newContext({ viewport: PHONE });
  async function openTab() {
    const tab = await context.newPage();
    await tab.goto(shop.t.url);
    await shows(tab, 'Live');
    return tab;
  }
  return { shop, openTab, page: await openTab(), orderCount: () => shop.t.resolve('orders').count() };
}

async function assertInView(locator) {
  const { y, height } = await locator.boundingBox();
  assert.ok(y >= 0 && y + height <= PHONE.height, `${locator} is in view`);
}

describe("the shop's page", function () {
  this.timeout(180_000);

  it('says what is wrong in sentences that name the field', async function () {
    const { page } = await visit(this);
    await submitAccount(page, 'Sign up', ADMIN);
    await shows(page, 'That name is taken. Choose another.');
    await submitAccount(page, 'Sign up', { username: 'a b', password: 'x'.repeat(201) });
    await shows(
      page,
      'The name must be 2 to 30 letters, digits, dots or dashes. The password must be 8 to 200 characters long.',
    );
    await submitAccount(page, 'Sign in', ADA);
    await shows(page, 'The username or the password is wrong.');
    await once(page, '**/auth/login', (route) => route.fulfill(BAD_GATEWAY));
    await submitAccount(page, 'Sign in', ADMIN);
    await shows(page, NO_ANSWER);

    await enter(page, 'Sign in', ADMIN);
    for (const [name, price, stock, sentence] of [
      ['Gold', '1500', '1', 'The price must be from €0 to €1,000.'],
      ['Gold', '15', '100001', 'The stock must be a whole number from 0 to 100,000.'],
      ['Moss Tweed', '15', '1', 'That name is taken. Choose another.'],
    ]) {
      await page.getByLabel('Product name').fill(name);
      await page.getByLabel('Price').fill(price);
      await page.getByLabel('Stock').fill(stock);
      await press(page, 'Put on sale');
      await shows(page, sentence);
    }
    await card(page, 'Moss Tweed')
      .getByRole('button')
      .evaluate((button) => {
        for (let n = 0; n < 100; n++) button.click();
      });
    await once(page, '**/orders', (route) => route.abort());
    await press(page, 'Place order');
    await press(page, 'Send again');
    await shows(page, 'The quantity of each yarn must be from 1 to 99.');
    assert.deepEqual(await basketOf(page), ['100 × Moss Tweed']);

    await page.getByRole('link', { name: 'See the receipts on the jobs page' }).click();
    await page.getByRole('button', { name: 'Filter' }).waitFor();
  });

  it('keeps the basket in view, and places each order once whatever the network does', async function () {
    const { page, orderCount } = await visit(this);
    await enter(page, 'Sign up', ADA);
    for (const yarn of ['Moss Tweed', 'Lagoon Linen', 'Madder Merino', 'Madder Merino'])
      await add(page, yarn);
    await assertInView(page.getByRole('link', { name: 'Basket: 4 items, €38.50' }));
    await screenshot(page, 'shop-phone-basket');
    await press(page, 'Remove Lagoon Linen');
    await press(page, 'One fewer Madder Merino');
    await shows(page, 'Total €21.00');

    // The order is slow, and every request after it fails.
    const held = gate();
    await once(page, '**/orders', (route) => held.open(route));
    await press(page, 'Place order');
    await shows(page, 'Sending your order…');
    const route = await held;
    for (const yarn of ['Madder Merino', 'Indigo Alpaca']) await add(page, yarn);
    await page.route('**/auth/me', (each) => each.abort());
    await route.continue();
    await shows(page, 'Order 1 is placed. Thank you!');
    await assertInView(page.locator('#notice'));
    await shows(page.locator('#orders'), 'Order 1');
    assert.deepEqual(await basketOf(page), ['1 × Madder Merino', '1 × Indigo Alpaca']);
    await page.unroute('**/auth/me');

    // The order is placed but its answer is lost, and the basket changes before the next try.
    await once(page, '**/orders', async (each) => {
      await each.fetch();
      await each.fulfill(BAD_GATEWAY);
    });
    await press(page, 'Place order');
    await shows(page, NOT_CONFIRMED);
    await add(page, 'Lagoon Linen');
    await screenshot(page, 'shop-phone-unconfirmed');
    await press(page, 'Send again');
    await shows(page, 'Order 2 is placed. Thank you!');
    assert.deepEqual([await orderCount(), await basketOf(page)], [2, ['1 × Lagoon Linen']]);
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), PHONE.width);
  });

  it('notices a sign-in or a sign-out in another window', async function () {
    const { page, openTab, orderCount } = await visit(this);
    const other = await openTab();
    await enter(other, 'Sign up', ADA);
    await add(page, 'Moss Tweed');
    await press(page, 'Place order');
    await shows(page, 'Order 1 is placed. Thank you!');

    await press(other, 'Sign out');
    await enter(other, 'Sign in', ADMIN);
    await add(page, 'Moss Tweed');
    await press(page, 'Place order');
    await shows(page, 'You are now signed in as admin. Check, and order again.');
    assert.equal(await orderCount(), 1);

    await press(other, 'Sign out');
    await shows(other, 'Your account');
    await page.getByLabel('Product name').fill('Gold');
    await press(page, 'Put on sale');
    await shows(page, 'You are signed out. Sign in again.');
    await shows(page, 'Your account');

    await enter(other, 'Sign in', ADA);
    await focus(page);
    await shows(page, 'Signed in as ada');
    await shows(page.locator('#orders'), 'Order 1');
  });

  it('takes an order with seven tabs open, and a hidden tab catches up with its basket intact', async function () {
    const { page, openTab } = await visit(this);
    await add(page, 'Moss Tweed');
    let front = page;
    for (let tabs = 1; tabs < 7; tabs++) {
      await setHidden(front, true);
      front = await openTab();
    }
    await enter(front, 'Sign up', ADA);
    await add(front, 'Moss Tweed');
    await press(front, 'Place order');
    await shows(front, 'Order 1 is placed. Thank you!');

    await setHidden(page, false);
    await shows(card(page, 'Moss Tweed'), '2 left');
    await shows(page, 'Signed in as ada');
    assert.deepEqual(await basketOf(page), ['1 × Moss Tweed']);
  });
});
