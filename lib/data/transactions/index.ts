// How the transaction code fits together:
//
//   Transactions      the feature: this.db, the @transaction step, and the registered providers
//    ├─ DataSource    one for each provider; starts it once, and begins Branches on it
//    └─ ScopeRunner   runs work as a TransactionPlan says
//        ├─ ScopeContext        knows which Scope the caller is in, and under which Deadline
//        └─ TransactionRunner   begins, commits, rolls back and retries a Transaction
//
//   Scope ──────────► NestingLevel ──────────► Transaction ──────────► Branch, Branch, ...
//   one running       what is kept or undone   what commits            one connection, with
//   @transaction      as a whole: the top      together                a transaction begun,
//   or db.scoped()    level, or a Savepoint                            for each provider
//
// A Scope outside any transaction, or with propagation 'new', makes all four. With 'savepoint' it makes a
// Savepoint inside the caller's level. With 'join' it shares the caller's level, which its failure marks
// rollback-only. A level collects the work that is to follow the commit, and drops it when it is undone.
//
// A Deadline that passes cancels its Transactions. Each tells its providers through a Cancellation.
//
// Below a Branch, a built-in provider (providers/database) has these parts:
//
//   SqlProvider ──► ConnectionQueue ──► Pool ──────────► Session
//   reads the       who gets the next   the driver's     one connection, from BEGIN until it goes back;
//   settings        connection          own pool         the app gets a guarded view of it
export type { BeginOptions, Branch, DataSource } from './data-source';
export type { ClassicDatabase, Database } from './database';
export { DatabaseProvider, type TransactionControl } from './provider';
export { isFailedCommit, type Outcome } from './outcome';
export {
  registerSqlSupport,
  sqlSupportOf,
  type SqlSetting,
  type SqlSupport,
  type SqlTransactionOptions,
} from './sql-support';
export type { TransactionPlan } from './plan';
export { Transactions } from './transactions';
export { CONNECTION_LIMIT, ON_BEGIN } from './invocation-hooks';
export { FOREIGN_KEY_VIOLATIONS, UNIQUE_VIOLATIONS, violationDescribers } from './violations';
export { Cancellation } from './cancellation';
