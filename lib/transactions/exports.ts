export { transaction, type Connections } from '../../decorators/transaction';
export interface Database {
  afterCommit(work: () => unknown): void | Promise<void>;
}
export interface DatabaseProvider {
  readonly name: string;
}
