export { cache } from '../../decorators/cache';
export interface Cache {
  invalidate(...tags: string[]): Promise<void>;
}
