import fs from 'node:fs';
import path from 'node:path';
import { doc, mapping, Routes, type Context } from 'ravel';

/** The page has no bundler, so it loads `ravel/client` as the single module that the package holds. */
export default class ClientRoutes extends Routes {
  readonly #source = fs.readFileSync(path.join(path.dirname(require.resolve('ravel')), 'client.mjs'), 'utf8');

  constructor() {
    super('/');
  }

  @mapping('GET', 'ravel-client.js')
  @doc({ hidden: true })
  client(ctx: Context): string {
    ctx.type = 'text/javascript';
    return this.#source;
  }
}
