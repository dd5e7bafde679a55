/* global document */
// Draws the page. Whatever comes from the server goes in through textContent, so it stays text.

export const $ = (selector, within = document) => within.querySelector(selector);

const money = (cents) => (cents / 100).toLocaleString('en', { style: 'currency', currency: 'EUR' });
const fromTemplate = (selector) => $(selector).content.firstElementChild.cloneNode(true);
const nameOf = ({ quantity, product }) => `${quantity} × ${product.name}`;
const totalOf = (lines) => lines.reduce((sum, { quantity, product }) => sum + quantity * product.price, 0);

const STATUS_LABELS = { loading: 'Connecting', live: 'Live', reconnecting: 'Reconnecting' };

const shelf = new Map(); // By id: { product, card }.

export function notify(text = '', isBad = false) {
  $('#notice').textContent = text;
  $('#notice').classList.toggle('bad', isBad);
}

export function showStatus(status) {
  $('#live').textContent = STATUS_LABELS[status] ?? 'Offline';
  $('#live').classList.toggle('on', status === 'live');
}

function showProduct(product, changeQuantity) {
  const known = shelf.get(product.id);
  // A row that has not changed is still the same object.
  if (known?.product === product) return;
  const card = known?.card ?? $('#products').appendChild(fromTemplate('#product'));
  shelf.set(product.id, { product, card });
  card.style.setProperty('--hue', product.hue);
  card.classList.toggle('low', product.stock <= 3);
  card.classList.toggle('sold-out', product.stock === 0);
  $('h3', card).textContent = product.name;
  $('.price', card).textContent = money(product.price);
  $('.stock', card).textContent = product.stock ? `${product.stock} left` : 'Sold out';
  $('button', card).disabled = product.stock === 0;
  $('button', card).onclick = () => changeQuantity(product.id, 1);
  if (known && known.product.stock !== product.stock)
    $('.stock', card).animate({ background: ['#ffe07a', 'transparent'] }, 2000);
}

/** `products` is a Map by id. */
export function showShelf(products, changeQuantity) {
  for (const [id, { card }] of shelf) {
    if (products.has(id)) continue;
    card.remove();
    shelf.delete(id);
  }
  for (const product of products.values()) showProduct(product, changeQuantity);
}

function basketItem(line, changeQuantity) {
  const { product, quantity } = line;
  const item = fromTemplate('#basket-line');
  $('span', item).textContent = nameOf(line);
  $('b', item).textContent = money(totalOf([line]));
  $('.fewer', item).ariaLabel = `One fewer ${product.name}`;
  $('.fewer', item).onclick = () => changeQuantity(product.id, -1);
  $('.remove', item).ariaLabel = `Remove ${product.name}`;
  $('.remove', item).onclick = () => changeQuantity(product.id, -quantity);
  return item;
}

export function showBasket(lines, changeQuantity) {
  const count = lines.reduce((sum, { quantity }) => sum + quantity, 0);
  const total = money(totalOf(lines));
  $('#basket').replaceChildren(...lines.map((line) => basketItem(line, changeQuantity)));
  $('#total b').textContent = total;
  $('#to-basket').textContent = `Basket: ${count} ${count === 1 ? 'item' : 'items'}, ${total}`;
  for (const selector of ['#total', '#to-basket']) $(selector).hidden = count === 0;
  $('#empty').disabled = count === 0;
}

function orderItem(title, lines, total) {
  const item = fromTemplate('#order-summary');
  $('strong', item).textContent = title;
  $('b', item).textContent = money(total);
  $('p', item).textContent = lines.map(nameOf).join('\n');
  return item;
}

/** The order that the shop has yet to confirm, if there is one. */
export function showPending(pending, isSending) {
  $('#pending').hidden = !pending;
  $('#resend').hidden = isSending;
  if (!pending) return;
  const title = isSending ? 'Sending your order…' : 'Not confirmed yet';
  $('#pending ul').replaceChildren(orderItem(title, pending.lines, totalOf(pending.lines)));
}

export function showAccount(user, orders) {
  const items = orders.map(({ id, lines, total }) => orderItem(`Order ${id}`, lines, total));
  $('#orders').replaceChildren(...items);
  $('#username').textContent = user?.name;
  $('#account').hidden = Boolean(user);
  for (const selector of ['#welcome', '#history']) $(selector).hidden = !user;
  $('#admin').hidden = user?.role !== 'admin';
}
