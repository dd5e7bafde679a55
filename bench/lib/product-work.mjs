// The work on the products table, for ModelResource and its peers. The kinds have the form of those in work.mjs.
import assert from 'node:assert/strict';
import { answer } from './work.mjs';

const ROWS = 1000;
const NEW_PRODUCT = { name: 'Earl Grey', price: 450, stock: 12 };
/** Rows to delete are numbered from here, far above the ids that POST reaches. */
const FIRST_TO_DELETE = 1e9;
/** More rows than any app deletes in a second. One that ran out would get 404s, which end the run. */
const DELETES_A_SECOND = 40_000;

const rowsFrom = (first, count) =>
  `insert into products select id, 'Tea ' || id, 450, 12 from generate_series(${first}, ${first + count - 1}) id`;
const forEachRow = (line) => Array.from({ length: ROWS / 2 }, (_, index) => line(index + 1));

/** Makes the table afresh, and gives the kinds of work by name. Each asks the database what really happened. */
export async function productWork(database) {
  await database.query(`
    drop table if exists products;
    create table products (id serial primary key, name varchar(80) not null, price integer not null, stock integer not null);
    ${rowsFrom(1, ROWS)};
    select setval('products_id_seq', ${ROWS});
    analyze products`);
  const stored = (condition) => database.query(`select * from products where ${condition} order by id`);
  let nextToDelete = FIRST_TO_DELETE;

  async function addRowsToDelete(count) {
    const first = nextToDelete;
    nextToDelete += count;
    await database.query(`delete from products where id >= ${FIRST_TO_DELETE}; ${rowsFrom(first, count)}`);
    // Left to autovacuum, this work would fall into some app's turn.
    await database.query('vacuum analyze products');
    return first;
  }

  return {
    'GET by id': {
      lines: () => forEachRow((id) => `GET /products/${id}`),
      async check(server) {
        assert.deepEqual([(await answer(server, 'GET /products/7', 200)).json], await stored('id = 7'));
        assert.equal((await server.send('GET /products/999999999')).status, 404);
      },
    },
    'A list of 20': {
      lines: () => ['GET /products?limit=20'],
      check: async (server) =>
        assert.deepEqual(
          (await answer(server, 'GET /products?limit=20', 200)).json,
          await stored('id <= 20'),
        ),
    },
    POST: {
      lines: () => [`POST /products ${JSON.stringify(NEW_PRODUCT)}`],
      async check(server) {
        assert.equal((await server.send('POST /products {"name":""}')).status, 400);
        const { json, headers } = await answer(server, this.lines()[0], 201);
        assert.deepEqual([json], await stored(`id = ${json.id}`));
        assert.equal(headers.location, `/products/${json.id}`);
      },
    },
    PATCH: {
      // The price counts up, so that every request changes its row.
      lines: () => forEachRow((id) => `PATCH /products/${ROWS / 2 + id} {"price":<1>}`),
      async check(server) {
        const [row] = await stored(`id = ${ROWS}`);
        const { json } = await answer(server, `PATCH /products/${ROWS} {"price":${row.price + 1}}`, 200);
        assert.deepEqual(
          [json, ...(await stored(`id = ${ROWS}`))],
          Array(2).fill({ ...row, price: row.price + 1 }),
        );
      },
    },
    DELETE: {
      lines: async (settings, seconds) => [
        `DELETE /products/<${await addRowsToDelete(seconds * DELETES_A_SECOND)}>`,
      ],
      async check(server) {
        const id = await addRowsToDelete(1);
        assert.equal((await server.send(`DELETE /products/${id}`)).status, 204);
        assert.deepEqual(await stored(`id = ${id}`), []);
        assert.equal((await server.send(`DELETE /products/${id}`)).status, 404);
      },
    },
  };
}
