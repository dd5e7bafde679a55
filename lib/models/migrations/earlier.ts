import fs from 'node:fs';
import { titleOf, type TableName } from '../catalog';
import type { Change } from '../schema/change';
import type { Past } from '../schema/table-difference';
import { headingOf } from './source';

const RENAMING = /\.renameColumn\(\s*(['"`])(.+?)\1,\s*(['"`])(.+?)\3/;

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

  formerNames(table: TableName, column: string): string[] {
    const names = [column];
    for (const statement of this.#on('alterTable', table).reverse()) {
      const [, , from, , to] = RENAMING.exec(statement) ?? [];
      if (from !== undefined && to === names.at(-1)) names.push(from);
    }
    return names.slice(1);
  }

  hasRemark(start: string): boolean {
    return this.#text.includes(`// ${start}`);
  }

  /** Whether a migration still holds the change commented out. One that was applied may be needed again. */
  offered(change: Change): boolean {
    const [, ...rests] = this.#text.split(headingOf(change));
    return rests.length > 0 && (change.up.length === 0 || !/^\s*(?:await|if)\b/.test(rests.at(-1) as string));
  }

  #on(method: string, table: TableName): string[] {
    // A table with a schema is written as `dialect === 'sqlite' ? 'invoices' : 'billing.invoices'`.
    const names = `(?:dialect[^()?]*\\?\\s*(?:[^():]*:\\s*)?)?${literal(titleOf(table))}`;
    const pattern = new RegExp(`\\.${method}\\(\\s*${names}`);
    return this.#statements.filter((statement) => pattern.test(statement));
  }
}
