/* global document, window */
import { api } from './api.js';
import { liveList } from './ravel-client.js';
import { $, notify, showAccount, showBasket, showPending, showShelf, showStatus } from './view.js';

const MAX_ORDERS_SHOWN = 5;

let products = new Map(); // By id.
let liveProducts;
const basket = new Map(); // By product id: a quantity.
let pending; // The order that has left the basket and is not confirmed: { lines, key, userId, isInDoubt }.
let isSending = false;
let user = null;
let orders = [];

const basketLines = () => [...basket].map(([id, quantity]) => ({ product: products.get(id), quantity }));

function showCheckout() {
  for (const id of basket.keys()) if (!products.has(id) || basket.get(id) <= 0) basket.delete(id);
  showBasket(basketLines(), changeQuantity);
  showPending(pending, isSending);
  $('#order').disabled = basket.size === 0 || Boolean(pending);
}

function changeQuantity(id, change) {
  basket.set(id, (basket.get(id) ?? 0) + change);
  notify();
  showCheckout();
}

// Accounts. All windows share one session cookie, so another window may change who is signed in.

function setUser(next) {
  if (next?.id !== user?.id) orders = [];
  user = next;
  // An unconfirmed order must never be sent again in someone else's name.
  if (user && pending?.isInDoubt && pending.userId !== user.id) pending = undefined;
  showAccount(user, orders);
  showCheckout();
}

let latestCheck = 0;

/** Asks who is signed in. Answers may cross, so only that of the latest check is shown. */
async function checkUser() {
  const check = ++latestCheck;
  const answer = await api('auth/me');
  if (check === latestCheck) setUser(answer.user);
  return answer.user;
}

/** Brings the account and its orders up to date. If that fails, what is shown stays until the next time. */
async function refreshAccount() {
  try {
    if (!(await checkUser())) return;
    const check = latestCheck;
    const latest = await api(`orders?sort=-id&limit=${MAX_ORDERS_SHOWN}&include=lines.product`);
    if (check === latestCheck) orders = latest;
  } catch (error) {
    if (error.status === 401) user = null;
  }
  showAccount(user, orders);
}

/** Makes an event listener that runs the work once at a time, and shows what it returns or why it failed. */
function action(work) {
  let isRunning = false;
  return async (event) => {
    event.preventDefault();
    if (isRunning) return;
    isRunning = true;
    notify();
    try {
      notify(await work(event));
    } catch (error) {
      const isSignedOut = error.status === 401 && event.target !== $('#account');
      notify(isSignedOut ? 'You are signed out. Sign in again.' : error.message, true);
    }
    isRunning = false;
    refreshAccount();
  };
}

$('#account').onsubmit = action(async ({ target, submitter }) => {
  const credentials = Object.fromEntries(new FormData(target));
  const isNew = submitter.value === 'up';
  if (isNew) await api('auth/signup', credentials);
  await api('auth/login', credentials).catch((error) => {
    throw isNew ? new Error('Your account is ready, but signing in failed. Press Sign in.') : error;
  });
  target.reset();
});

$('#sign-out').onclick = action(async () => {
  await api('auth/logout', {});
  setUser(null);
});

$('#admin').onsubmit = action(async ({ target }) => {
  const { name, price, stock, hue } = Object.fromEntries(new FormData(target));
  await api('products', { name, price: Math.round(price * 100), stock: Number(stock), hue: Number(hue) });
  target.reset();
  return `${name} is on sale.`;
});

// Ordering.

/** Makes sure that the order goes to the account that the shopper was looking at. */
async function confirmBuyer(order) {
  const buyer = await checkUser();
  if (!buyer) {
    $('#account input').focus();
    throw new Error('Sign in or sign up first.');
  }
  order.userId ??= buyer.id;
  if (order.userId !== buyer.id)
    throw new Error(`You are now signed in as ${buyer.name}. Check, and order again.`);
}

/** Every try has the same Idempotency-Key, so the shop places the order once, however many answers are lost. */
async function postOrder(order) {
  const lines = order.lines.map(({ product, quantity }) => ({ productId: product.id, quantity }));
  try {
    return await api('orders', { lines }, { 'idempotency-key': order.key });
  } catch (error) {
    if (!error.status) {
      order.isInDoubt = true;
      throw new Error('The shop did not confirm your order. Send it again: it will be placed only once.', {
        cause: error,
      });
    }
    // These refuse the order itself, so no earlier try was placed either. A 401 says nothing of earlier tries.
    if ([400, 404, 409].includes(error.status)) order.isInDoubt = false;
    throw error;
  }
}

async function sendPending() {
  const order = pending;
  isSending = true;
  showCheckout();
  try {
    await confirmBuyer(order);
    const { id, total } = await postOrder(order);
    pending = undefined;
    const others = orders.filter((each) => each.id !== id);
    orders = [{ id, total, lines: order.lines }, ...others].slice(0, MAX_ORDERS_SHOWN);
    showAccount(user, orders);
    return `Order ${id} is placed. Thank you!`;
  } catch (error) {
    if (!order.isInDoubt) {
      pending = undefined;
      for (const { product, quantity } of order.lines) changeQuantity(product.id, quantity);
    }
    throw error;
  } finally {
    isSending = false;
    showCheckout();
  }
}

$('#order').onclick = action(() => {
  const key = crypto.getRandomValues(new Uint32Array(4)).join('-');
  pending = { lines: basketLines(), key, userId: user?.id, isInDoubt: false };
  basket.clear();
  return sendPending();
});

$('#resend').onclick = action(sendPending);

$('#empty').onclick = () => {
  basket.clear();
  showCheckout();
};

$('#notice').onclick = () => notify();

// Live products.

/** A browser has six connections to a site for all its tabs, and a stream holds one. So hidden tabs have none. */
function followWhileVisible() {
  liveProducts?.close();
  if (document.hidden) return;
  liveProducts = liveList('products');
  let lastStatus;
  liveProducts.subscribe((rows) => {
    const { status } = liveProducts;
    showStatus(status);
    if (status === 'live' && lastStatus === 'reconnecting') refreshAccount();
    lastStatus = status;
    // A new list is empty until it has loaded, which doesn't mean that the products are gone.
    if (status !== 'live' && rows.length === 0) return;
    products = new Map(rows.map((product) => [product.id, product]));
    showShelf(products, changeQuantity);
    showCheckout();
  });
  refreshAccount();
}

document.addEventListener('visibilitychange', followWhileVisible);
window.addEventListener('focus', refreshAccount);
followWhileVisible();
