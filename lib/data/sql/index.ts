// SQL on the built-in providers, for Models, jobs and idempotency keys. It loads Kysely, so a built-in feature
// requires it only once an app needs it.
export { builderOn, compile, createBuilder } from './builder';
export { databaseNow } from './clock';
export { sqliteTypeOf } from './compilers';
export { parseDate, parseDay, parseMicroseconds } from '../dates';
export { constraintName, type Builder, type Dialect } from './dialect';
export { execute, type Readers } from './execute';
export { OwnTables, type OwnTable } from './own-tables';
export { isSqlProvider, runAfterTransaction, type SqlProvider } from './provider';
export { changeSchema } from './schema-lock';
export { isPlainObject, type Values } from './values';
export { runStatement, type RawRecord, type Records, type Run, type Statement } from './records';
