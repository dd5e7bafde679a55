import fs from 'node:fs';
import { titleOf, type TableName } from '../catalog';
import { POLICY_PREFIX, tableSql, type Policy } from '../row-security/policy';
import type { Change } from '../schema/change';
import type { ForeignKey } from '../schema/key-changes';
import type { MigrationSources } from '../schema/table-difference';
import { headingOf } from './source';

const RENAMING = /\.renameColumn\(\s*(['"`])(.+?)\1,\s*(['"`])(.+?)\3/;

/** A step on one of Ravel's policies, as the text of its SQL. */
const POLICY_STEP = new RegExp(
  `(?:create policy|drop policy if exists) "(${POLICY_PREFIX}\\w+)" on (.+?)(?: using \\((.*)\\))?$`,
  's',
);
const RAW_SQL = /\.raw\(\s*(['"`])(.*)\1/s;

const COMMENTS = /^\s*(?:\/\/.*$|\/\*[^]*?\*\/)/gm;
/** From the definition of a migration's `down` to that of its `up`, or to the end of the file. */
const DOWN =
  /(?<=^\s*|[;{,]\s*|\b(?:const|function|async) |exports\.)down(?:: \w+)?\s*[=:]?\s*(?:async\b|function\b|\()[^]*?(?=\bup(?:: \w+)?\s*[=:]?\s*(?:async\b|function\b|\()|(?![^]))/gm;

/** A pattern for the text as a string literal, in any kind of quotes. */
const literal = (text: string): string => `['"\`]${text.replace(/[^\w]/g, '\\$&')}['"\`]`;

/** What the migrations in the folder did, as far as their source tells. */
export class EarlierMigrations implements MigrationSources {
  readonly #text: string;
  /** The chains of calls that each `up` runs, in order. */
  readonly #statements: string[];

  constructor(files: Iterable<string>) {
    const sources = Array.from(files, (file) => fs.readFileSync(file, 'utf8'));
    this.#text = sources.join('\n');
    this.#statements = sources.flatMap((source) =>
      source.replace(COMMENTS, '').replace(DOWN, '').split('.execute('),
    );
  }

  madeTable(table: TableName): boolean {
    return this.#calling('createTable', table).length > 0;
  }

  madeColumn(table: TableName, column: string): boolean {
    const adds = new RegExp(`\\.(?:addColumn\\(|renameColumn\\([^,()]+,)\\s*${literal(column)}`);
    return this.#calling('(?:create|alter)Table', table).some((statement) => adds.test(statement));
  }

  /** Whether the last step on an index is one that creates it, written as `migrate make` writes it. */
  madeIndex(table: TableName, name: string): boolean {
    const names = new RegExp(`\\.(?:create|drop)Index\\(\\s*${literal(name)}`);
    const last = this.#statements.findLast((statement) => names.test(statement)) ?? '';
    return (
      this.#calling('on', table).includes(last) &&
      /\.createIndex\([^]*\.(?:columns\(|expression\()/.test(last)
    );
  }

  madeForeignKey(table: TableName, { name, columns: [column = ''] }: ForeignKey): boolean {
    const named = `\\.addForeignKeyConstraint\\(\\s*${literal(name)}`;
    const inline = `\\.addColumn\\(\\s*${literal(column)}(?:(?!\\.addColumn)[^])*\\.references\\(`;
    const adds = new RegExp(`${named}|${inline}`);
    return this.#calling('(?:create|alter)Table', table).some((statement) => adds.test(statement));
  }

  madePolicies(table: TableName): Policy[] {
    const policies = new Map<string, Policy>();
    for (const statement of this.#statements) {
      const text = RAW_SQL.exec(statement)?.[2]?.replace(/\\(.)/g, (_, next) =>
        next === 'n' ? '\n' : String(next),
      );
      const [, name = '', target, condition] = POLICY_STEP.exec(text ?? '') ?? [];
      if (target !== tableSql(table)) continue;
      if (condition === undefined) policies.delete(name);
      else policies.set(name, { name, condition });
    }
    return [...policies.values()];
  }

  formerNames(table: TableName, column: string): string[] {
    const names = [column];
    for (const statement of this.#calling('alterTable', table).reverse()) {
      const [, , from, , to] = RENAMING.exec(statement) ?? [];
      if (from !== undefined && to === names.at(-1)) names.push(from);
    }
    return names.slice(1);
  }

  hasComment(start: string): boolean {
    return this.#text.includes(`// ${start}`);
  }

  /** Whether a migration still holds the change commented out. One that was applied may be needed again. */
  hasCommentedOut(change: Change): boolean {
    const afterHeading = this.#text.split(headingOf(change)).slice(1).at(-1);
    if (afterHeading === undefined) return false;
    const isUncommented = change.up.length > 0 && /^\s*(?:await|if)\b/.test(afterHeading);
    return !isUncommented;
  }

  /** The statements that call a method with the table as its first argument. */
  #calling(method: string, table: TableName): string[] {
    // A table with a schema is written as `dialect === 'sqlite' ? 'invoices' : 'billing.invoices'`.
    const names = `(?:dialect[^()?]*\\?\\s*(?:[^():]*:\\s*)?)?${literal(titleOf(table))}`;
    const pattern = new RegExp(`\\.${method}\\(\\s*${names}`);
    return this.#statements.filter((statement) => pattern.test(statement));
  }
}
