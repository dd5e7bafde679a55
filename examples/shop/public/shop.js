/* global document */
import { liveList } from './ravel-client.js';

// Whatever comes from the server goes into the page through textContent, so it stays text.
const $ = (selector, within = document) => within.querySelector(selector);
const money = (cents) => (cents / 100).toLocaleString('en', { style: 'currency', currency: 'EUR' });

const shelf = new Map(); // By id: { product, card }.
const basket = new Map(); // By id: a quantity.
let unconfirmed; // The order that was last sent and not confirmed: { json, key }.

/** GETs the path, or POSTs the body to it. */
async function api(path, body, more = {}) {
  const headers = { accept: 'application/json', 'content-type': 'application/json', ...more };
  const response = await fetch(path, { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body) });
  const answer = response.status === 204 ? undefined : await response.json();
  if (response.ok) return answer;
  throw new Error(answer.errors?.[0].message ?? answer.detail ?? answer.title);
}

function notify(text = '', isBad = false) {
  $('#notice').textContent = text;
  $('#notice').classList.toggle('bad', isBad);
}

const complain = (error) => notify(error.message, true);

/** Makes an event listener that shows what the work returns, or why it failed. */
const action = (work) => (event) => {
  event.preventDefault();
  work(event).then(notify, complain);
};

function line(text, cents) {
  const [item, price] = [document.createElement('li'), document.createElement('b')];
  price.textContent = money(cents);
  item.append(text, price);
  return item;
}

function newCard(id) {
  const card = $('#product').content.firstElementChild.cloneNode(true);
  $('button', card).onclick = () => {
    basket.set(id, (basket.get(id) ?? 0) + 1);
    showBasket();
  };
  return $('#products').appendChild(card);
}

function showProduct(product) {
  const known = shelf.get(product.id);
  // A row that has not changed is still the same object.
  if (known?.product === product) return;
  const card = known?.card ?? newCard(product.id);
  shelf.set(product.id, { product, card });
  card.style.setProperty('--hue', product.hue);
  card.classList.toggle('low', product.stock <= 3);
  card.classList.toggle('sold-out', product.stock === 0);
  $('h3', card).textContent = product.name;
  $('.price', card).textContent = money(product.price);
  $('.stock', card).textContent = product.stock ? `${product.stock} left` : 'Sold out';
  $('button', card).disabled = product.stock === 0;
  if (known && known.product.stock !== product.stock)
    $('.stock', card).animate({ background: ['#ffe07a', 'transparent'] }, 2000);
}

function showShelf(products) {
  const ids = new Set(products.map(({ id }) => id));
  for (const [id, { card }] of shelf) {
    if (ids.has(id)) continue;
    card.remove();
    shelf.delete(id);
    basket.delete(id);
  }
  products.forEach(showProduct);
  showBasket();
}

function showBasket() {
  const lines = [...basket].map(([id, quantity]) => {
    const { name, price } = shelf.get(id).product;
    return line(`${quantity} × ${name}`, quantity * price);
  });
  $('#basket').replaceChildren(...lines);
  $('#order').disabled = $('#empty').disabled = basket.size === 0;
}

async function showAccount() {
  const { user } = await api('auth/me');
  const orders = user ? await api('orders?sort=-id&limit=5&include=lines.product') : [];
  const summary = ({ lines }) =>
    lines.map(({ quantity, product }) => `${quantity} × ${product.name}`).join('\n');
  $('#orders').replaceChildren(...orders.map((order) => line(summary(order), order.total)));
  $('#username').textContent = user?.name;
  $('#account').hidden = Boolean(user);
  $('#welcome').hidden = $('#history').hidden = !user;
  $('#admin').hidden = user?.role !== 'admin';
}

$('#account').onsubmit = action(async ({ target, submitter }) => {
  const credentials = Object.fromEntries(new FormData(target));
  if (submitter.value === 'up') await api('auth/signup', credentials);
  await api('auth/login', credentials);
  target.reset();
  await showAccount();
});

$('#sign-out').onclick = action(() => api('auth/logout', {}).then(showAccount));

$('#empty').onclick = () => {
  basket.clear();
  showBasket();
};

$('#order').onclick = action(async () => {
  if ($('#welcome').hidden) throw new Error('Sign in or sign up first.');
  const lines = [...basket].map(([productId, quantity]) => ({ productId, quantity }));
  $('#checkout').inert = true; // So that a double click is one order.
  // The same basket gets the same key, so ordering again after a lost answer is one order too.
  const json = JSON.stringify(lines);
  if (unconfirmed?.json !== json)
    unconfirmed = { json, key: crypto.getRandomValues(new Uint32Array(4)).join('-') };
  const placing = api('orders', { lines }, { 'idempotency-key': unconfirmed.key });
  const order = await placing.finally(() => ($('#checkout').inert = false));
  unconfirmed = undefined;
  basket.clear();
  showBasket();
  await showAccount();
  return `Order ${order.id} is placed. Thank you!`;
});

$('#admin').onsubmit = action(async ({ target }) => {
  const { name, price, stock, hue } = Object.fromEntries(new FormData(target));
  await api('products', { name, price: Math.round(price * 100), stock: +stock, hue: +hue });
  target.reset();
  return `${name} is on sale.`;
});

const STATUS_LABELS = { loading: 'Connecting', live: 'Live', reconnecting: 'Reconnecting' };

const products = liveList('products');
products.subscribe((rows) => {
  showShelf(rows);
  $('#live').textContent = STATUS_LABELS[products.status] ?? 'Offline';
  $('#live').classList.toggle('on', products.status === 'live');
});
showAccount().catch(complain);
