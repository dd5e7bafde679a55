import type { Database } from 'better-sqlite3';
import type { PoolConnection, ResultSetHeader } from 'mysql2/promise';
import type { PoolClient } from 'pg';
import { httpCodes, inject, interval, Module, RavelError, transaction } from 'ravel';
import Products from '../models/products';

/** Hand-written SQL, in the same transaction as the models. */
export default class Stock extends Module {
  @inject(Products) products!: Products;

  /** Takes some of a product off the shelf, and gives the product as it then is. */
  @transaction
  async take(id: number, quantity: number) {
    // This checks the stock and locks the row until the commit, so two buyers can't each take the last one.
    const sql = 'update products set sold = sold + ? where id = ? and stock >= ?';
    const isEnough = (await this.#run(sql, [quantity, id, quantity])) === 1;
    const { name, stock } = await this.products.get(id);
    if (!isEnough) throw new RavelError(`Not enough ${name}: ${stock} left.`, httpCodes.CONFLICT);
    // A write through the model is what live streams hear of.
    return this.products.update(id, { stock: stock - quantity });
  }

  @interval(5 * 60_000, { exclusive: true })
  async refillEmptyShelves() {
    const empty = await this.products.list({ where: { stock: 0 } });
    for (const { id } of empty) await this.products.update(id, { stock: 12 });
  }

  /** Gives the number of rows changed. An app that has settled on a database needs one of these lines. */
  async #run(sql: string, values: number[]) {
    const db = this.db.current<Database | PoolConnection | PoolClient>();
    if ('pragma' in db) return db.prepare(sql).run(values).changes;
    if ('execute' in db) return (await db.execute<ResultSetHeader>(sql, values))[0].affectedRows;
    let n = 0;
    const numbered = sql.replaceAll('?', () => `$${++n}`);
    return (await db.query(numbered, values)).rowCount;
  }
}
