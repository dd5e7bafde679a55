import assert from 'node:assert/strict';
import { compile } from '../../support/run';

const UNTYPED = `
import { DatabaseProvider, Module, Ravel, transaction, type TransactionOptions } from 'ravel';
import { MySQLProvider } from 'ravel/providers/mysql';
import { PostgresProvider } from 'ravel/providers/postgres';
import { SQLiteProvider } from 'ravel/providers/sqlite';

const app = new Ravel();
export const providers: DatabaseProvider[] = [new MySQLProvider(app), new PostgresProvider(app), new SQLiteProvider(app, 'db')];

export class Classic extends DatabaseProvider<{ id: number }> {
  override prelisten(app: Ravel) { this.log.info(app.cwd, this.name); }
  async getTransactionConnection() { return { id: 1 }; }
  async exitTransaction(connection: { id: number }, shouldCommit: boolean) { this.$log.info(connection, shouldCommit); }
}

export class Orders extends Module {
  @transaction async bare() {}
  @transaction('a', 'b', { retries: 1 }) async named(options: TransactionOptions) {
    const numbers: number[] = [
      await this.db.scoped(() => 1),
      await this.db.scoped('a', 'b', async (ctx) => Object.keys(ctx.transaction).length),
      await this.db.scoped('a', options, async (ctx) => Object.keys(ctx.transaction).length),
      await this.db.scoped({ isolation: 'serializable' }, (ctx) => Object.keys(ctx.transaction).length),
      this.db.current<{ id: number }>().id,
      this.db.current<{ id: number }>('a').id,
    ];
    // @ts-expect-error: it has no type until it is given one
    this.db.current().id;
    // @ts-expect-error: there is no such level
    transaction({ isolation: 'snapshot' });
    return numbers;
  }
}`;

const TYPED = `
import type { PoolClient } from 'pg';
import { Module, type Context } from 'ravel';

declare module 'ravel' {
  interface Connections { postgres: PoolClient }
}

export class Orders extends Module {
  async run(ctx: Context) {
    await ctx.transaction.postgres.query('select 1');
    await this.db.current().query('select 1');
    await this.db.current('postgres').query('select 1');
    await this.db.scoped('postgres', ({ transaction }) => transaction.postgres.query('select 1'));
    // @ts-expect-error: it is a client, not any
    const wrong: number = this.db.current('postgres');
    // @ts-expect-error: nor can the caller's wish change it
    const wished: number = this.db.current();
    return [wrong, wished];
  }
}`;

describe('the types of transactions', function () {
  this.timeout(120_000);

  it("need no driver's types", async () => {
    const { stdout, code } = await compile({ 'app.mts': UNTYPED, 'app.cts': UNTYPED }, { version: 7 });
    assert.deepEqual([stdout, code], ['', 0]);
  });

  for (const [file, version] of [
    ['app.mts', 6],
    ['app.mts', 7],
    ['app.cts', 7],
  ]) {
    it(`take the driver's type from an augmentation (${file}, TypeScript ${version})`, async () => {
      const { stdout, code } = await compile(
        { [file]: TYPED },
        { version, packages: ['@types/pg'], options: { skipLibCheck: true } },
      );
      assert.deepEqual([stdout, code], ['', 0]);
    });
  }
});
