/** The response cache, which Modules, Routes and Resources have as `this.cache`. */
export interface Cache {
  /**
   * Drops the cached responses with these tags, on every replica. In a transaction, that follows the commit.
   *
   * @example
   * ```ts
   * import { Module } from 'ravel';
   *
   * class Prices extends Module {
   *   async refresh() {
   *     await this.cache.invalidate('products', 'product:7');
   *   }
   * }
   * ```
   */
  invalidate(...tags: string[]): Promise<void>;
}
