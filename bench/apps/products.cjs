// The Fastify apps' five statements on the products table, written three ways.
const PAGE = 20;

function withPg(connectionString) {
  const pool = new (require('pg').Pool)({ connectionString });
  const COLUMNS = 'id, name, price, stock';
  const one = async (text, values) => (await pool.query(text, values)).rows[0];
  return {
    get: (id) => one(`select ${COLUMNS} from products where id = $1`, [id]),
    list: async () => (await pool.query(`select ${COLUMNS} from products order by id limit $1`, [PAGE])).rows,
    create: ({ name, price, stock }) =>
      one(`insert into products (name, price, stock) values ($1, $2, $3) returning ${COLUMNS}`, [
        name,
        price,
        stock,
      ]),
    update: (id, { name, price, stock }) =>
      one(
        `update products set name = coalesce($2, name), price = coalesce($3, price), stock = coalesce($4, stock)
         where id = $1 returning ${COLUMNS}`,
        [id, name, price, stock],
      ),
    remove: async (id) => (await pool.query('delete from products where id = $1', [id])).rowCount > 0,
  };
}

function withDrizzle(connectionString) {
  const { eq } = require('drizzle-orm');
  const { integer, pgTable, serial, varchar } = require('drizzle-orm/pg-core');
  const db = require('drizzle-orm/node-postgres').drizzle(connectionString);
  const products = pgTable('products', {
    id: serial().primaryKey(),
    name: varchar({ length: 80 }).notNull(),
    price: integer().notNull(),
    stock: integer().notNull(),
  });
  return {
    get: async (id) => (await db.select().from(products).where(eq(products.id, id)))[0],
    list: () => db.select().from(products).orderBy(products.id).limit(PAGE).execute(),
    create: async (values) => (await db.insert(products).values(values).returning())[0],
    update: async (id, values) =>
      (await db.update(products).set(values).where(eq(products.id, id)).returning())[0],
    remove: async (id) => (await db.delete(products).where(eq(products.id, id))).rowCount > 0,
  };
}

function withPrisma(connectionString) {
  const { PrismaPg } = require('@prisma/adapter-pg');
  const { PrismaClient } = require('../node_modules/.prisma-bench');
  const { product } = new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
  const unlessMissing = (error) => (error.code === 'P2025' ? undefined : Promise.reject(error));
  return {
    get: (id) => product.findUnique({ where: { id } }),
    list: () => product.findMany({ orderBy: { id: 'asc' }, take: PAGE }),
    create: (data) => product.create({ data }),
    update: (id, data) => product.update({ where: { id }, data }).catch(unlessMissing),
    remove: (id) => product.delete({ where: { id } }).catch(unlessMissing),
  };
}

module.exports = { pg: withPg, drizzle: withDrizzle, prisma: withPrisma };
