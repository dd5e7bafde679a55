export { transaction, type Connections, type TransactionOptions } from '../../decorators/transaction';
export { type Database } from './database';
export { DatabaseProvider } from './provider';
