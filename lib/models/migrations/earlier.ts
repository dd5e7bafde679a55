import fs from 'node:fs';
import { titleOf, type TableName } from '../catalog';
import type { Change } from '../schema/change';
import type { Past } from '../schema/table-difference';
import { headingOf } from './source';

const literal = (text: string): string => `['"\`]${text.replace(/[^\w]/g, '\\$&')}['"\`]`;

/** What the migrations in the folder did, as far as their source tells. */
export class EarlierMigrations implements Past {
  readonly #text: string;
  /** The chains of calls that are not commented out. */
  readonly #statements: string[];

  constructor(files: Iterable<string>) {
    this.#text = Array.from(files, (file) => fs.readFileSync(file, 'utf8')).join('\n');
    this.#statements = this.#text.replace(/^\s*\/\/.*$/gm, '').split('.execute(');
  }

  madeTable(table: TableName): boolean {
    return this.#on('createTable', table).length > 0;
  }

  madeColumn(table: TableName, column: string): boolean {
    const adds = new RegExp(`\\.(?:addColumn\\(|renameColumn\\([^,()]+,)\\s*${literal(column)}`);
    return this.#on('(?:create|alter)Table', table).some((statement) => adds.test(statement));
  }

  hasRemark(start: string): boolean {
    return this.#text.includes(`// ${start}`);
  }

  /** Whether a migration holds the change commented out, so that its author has seen it. */
  offered(change: Change): boolean {
    return this.#text.includes(headingOf(change));
  }

  #on(method: string, table: TableName): string[] {
    // A table with a schema is written as `dialect === 'sqlite' ? 'invoices' : 'billing.invoices'`.
    const names = `(?:dialect[^()?]*\\?\\s*(?:[^():]*:\\s*)?)?${literal(titleOf(table))}`;
    const pattern = new RegExp(`\\.${method}\\(\\s*${names}`);
    return this.#statements.filter((statement) => pattern.test(statement));
  }
}
