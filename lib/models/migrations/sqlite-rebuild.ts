// SQLite can't alter a column's type or foreign key. Its manual's remedy is to copy the table into a new one.
// The new table's SQL is the old table's with one column edited, so that checks, collations and defaults stay.
import { sql } from 'kysely';
import { sqliteTypeOf, type Builder } from '../../data/sql';
import type { ColumnChange } from './migration';

/** Spaces and comments, which count as one token, or a quoted text, a word, or any other character. */
const TOKEN =
  /(?:\s|--[^\n]*|\/\*[^]*?\*\/)+|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|[\w$\u0080-\uffff]+|[^]/g;
const GAP = /^(?:\s|--|\/\*)/;
const COLUMN_CONSTRAINT =
  /^(?:constraint|primary|not|null|unique|check|default|collate|references|generated|as)$/i;
const TABLE_CONSTRAINT = /^(?:constraint|primary|unique|check|foreign)$/i;
/** A column's foreign key, in a definition where each word has become a shape (see `shapeOf`). */
const REFERENCES =
  /(?:constraint \S+ )?references \S+ (?:\(\) )?(?:on \S+ (?:set \S+|no action|\S+) |match \S+ )*(?:(?:not )?deferrable (?:initially \S+ )?)?/;

/** A word, with the space before it. All that is inside a pair of brackets is one word. */
interface Word {
  readonly gap: string;
  text: string;
}

export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;
const joined = (words: readonly Word[]): string => words.map(({ gap, text }) => gap + text).join('');

function wordsOf(source: string): Word[] {
  const words: Word[] = [];
  let gap = '';
  let depth = 0;
  for (const [token] of source.matchAll(TOKEN)) {
    if (depth > 0) (words.at(-1) as Word).text += token;
    else if (GAP.test(token)) gap = token;
    else {
      words.push({ gap, text: token });
      gap = '';
    }
    if (token === '(') depth++;
    if (token === ')') depth--;
  }
  return words;
}

function isNamed(word: Word | undefined, name: string): boolean {
  const text = word?.text ?? '';
  const [mark = ''] = /^["'`[]/.exec(text) ?? [];
  const plain = mark ? text.slice(1, -1).replaceAll(mark === '[' ? '\0' : mark + mark, mark) : text;
  return plain.toLowerCase() === name.toLowerCase();
}

/** A word in a form that patterns can match: a keyword in lower case, `()` for brackets, and `?` for the rest. */
function shapeOf({ text }: Word): string {
  if (text.startsWith('(')) return '() ';
  return /^\w+$/.test(text) ? `${text.toLowerCase()} ` : '? ';
}

function withoutReferences(words: readonly Word[]): Word[] {
  const shape = words.map(shapeOf).join('');
  const match = new RegExp(`(?<= )${REFERENCES.source}`).exec(shape);
  if (!match) return [...words];
  const countIn = (text: string): number => text.split(' ').length - 1;
  return withoutReferences(words.toSpliced(countIn(shape.slice(0, match.index)), countIn(match[0])));
}

/** The `on update` and `deferrable` of a foreign key, which a new key in its index keeps. */
function keptClausesOf(definition: readonly Word[]): string {
  const shape = definition.map(shapeOf).join('');
  const clauses = / on update (?:set \S+|no action|\S+)|(?: not)? deferrable(?: initially \S+)?/g;
  return shape.match(clauses)?.join('') ?? '';
}

function editColumn(
  definition: readonly Word[],
  { type, references, onDelete = 'restrict' }: ColumnChange,
  keyClauses: string,
): string {
  let words = references === undefined ? definition : withoutReferences(definition);
  if (type !== undefined) {
    const end = words.findIndex(({ text }, index) => index > 0 && COLUMN_CONSTRAINT.test(text));
    const rest = end < 0 ? [] : words.slice(end);
    words = [words[0] as Word, { gap: ' ', text: `${sqliteTypeOf(type)} ` }, ...rest];
  }
  if (!references) return joined(words);
  const [table = '', column = 'id'] = references.split('.');
  const action = onDelete === 'restrict' ? '' : ` on delete ${onDelete}`;
  return `${joined(words)} references ${quoted(table)} (${quoted(column)})${action}${keyClauses}`;
}

/** Everything after the table's name in its `create table`, with one column changed. */
export function editTable(source: string, column: string, change: ColumnChange): string {
  const words = wordsOf(source);
  const index = words.findIndex(({ text }) => text.startsWith('('));
  const parts: Word[][] = [[]];
  for (const word of wordsOf(words[index]?.text.slice(1, -1) ?? '')) {
    if (word.text === ',') parts.push([]);
    else parts.at(-1)?.push(word);
  }
  const edited = parts.find(([first]) => !TABLE_CONSTRAINT.test(first?.text ?? '') && isNamed(first, column));
  if (!edited) throw new Error(`rebuildColumn() found no column '${column}'`);
  const isItsKey = (part: Word[]): boolean => {
    const list = part[part.findIndex(({ text }) => /^foreign$/i.test(text)) + 2]?.text ?? '';
    const names = /^(?:constraint \S+ )?foreign key /.test(part.map(shapeOf).join(''))
      ? wordsOf(list.slice(1, -1))
      : [];
    return names.length === 1 && isNamed(names[0], column);
  };
  const keyClauses = keptClausesOf(parts.find(isItsKey) ?? edited);
  const kept = parts.filter((part) => change.references === undefined || !isItsKey(part));
  return `(${kept.map((part) => (part === edited ? editColumn(part, change, keyClauses) : joined(part))).join(',')})${joined(words.slice(index + 1))}`;
}

/** A decimal that is stored as text has exactly `scale` digits after the point, so that equal numbers are equal texts. */
function converted(column: string, type = ''): string {
  const scale = /^decimal text\(\d+, ?(\d+)\)$/.exec(type)?.[1];
  if (scale === undefined) return column;
  const text = `iif(typeof(${column}) = 'real', printf('%.15g', ${column}), '' || ${column})`;
  const plain = `iif(${text} like '%e%', printf('%.${scale}f', ${column}), ${text})`;
  const pointed = `(${plain} || iif(instr(${plain}, '.'), '', '.') || '${'0'.repeat(Number(scale))}')`;
  return `rtrim(substr(${pointed}, 1, instr(${pointed}, '.') + ${scale}), '.')`;
}

/** Foreign keys must be off, as they are during a migration. */
export async function rebuildColumn(
  db: Builder,
  table: string,
  column: string,
  change: ColumnChange,
): Promise<void> {
  const run = (text: string): Promise<unknown> => sql.raw(text).execute(db);
  const { rows: objects } = await sql<
    Record<'type' | 'name' | 'sql', string>
  >`select type, name, sql from sqlite_master
    where tbl_name = ${table} collate nocase and sql is not null order by rowid`.execute(db);
  const original = objects.find(({ type }) => type === 'table');
  if (!original) throw new Error(`rebuildColumn() found no table '${table}'`);
  const { rows: stored } = await sql<{
    name: string;
  }>`select name from pragma_table_xinfo(${table}) where not hidden`.execute(db);
  const names = stored.map(({ name }) => quoted(name));
  const values = names.map((name) =>
    name.toLowerCase() === quoted(column).toLowerCase() ? converted(name, change.type) : name,
  );
  const copy = 'ravel_rebuild_v1';

  await run(`create table ${copy} ${editTable(original.sql, column, change)}`);
  // The copy continues the table's numbering, so that the ids of deleted rows aren't given out again.
  if (/\bautoincrement\b/i.test(original.sql))
    await sql`insert into sqlite_sequence select ${copy}, seq from sqlite_sequence where name = ${original.name}`.execute(
      db,
    );
  await run(`insert into ${copy} (${names.join(', ')}) select ${values.join(', ')} from ${quoted(table)}`);
  await run(`drop table ${quoted(table)}`);
  // Otherwise SQLite would refuse the renaming while a view refers to the table that has just been dropped.
  await run('pragma legacy_alter_table = on');
  await run(`alter table ${copy} rename to ${quoted(original.name)}`).finally(() =>
    run('pragma legacy_alter_table = off'),
  );
  for (const object of objects) if (object !== original) await run(object.sql);
}
