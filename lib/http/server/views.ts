import path from 'node:path';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { asFile, asFolder } from '../../core/config';
import { loadPackage } from '../../core/container';
import { suggest } from '../../core/errors';
import { locateAsset } from './locate-asset';
import type { HttpNeeds } from './needs';

type Engines = Record<string, unknown> & { requires: Record<string, unknown> };
type Render = (file: string, data: object) => Promise<string>;

// Engines whose package or usual extension is not their name.
const PACKAGES: Record<string, string> = { hogan: 'hogan.js', dust: 'dustjs-linkedin', liquid: 'tinyliquid' };
const EXTENSIONS: Record<string, string> = { handlebars: 'hbs', nunjucks: 'njk' };

async function loadEngine(name: string, { roots }: HttpNeeds): Promise<Render> {
  const engines = require('@ladjs/consolidate') as Engines;
  const known = Object.keys(engines).filter((each) => typeof engines[each] === 'function');
  if (!known.includes(name)) {
    const advice = suggest(name, known) || " Use one that @ladjs/consolidate knows, such as 'ejs' or 'pug'.";
    throw new UsageError(
      'RAVEL_VIEW_ENGINE',
      `'koa view engine' is '${name}', which is no known engine.${advice}`,
    );
  }
  const packageName = PACKAGES[name] ?? name;
  const loaded = await loadPackage(packageName, [...roots.folders, __dirname]);
  if (!loaded) {
    throw new UsageError(
      'RAVEL_PACKAGE_MISSING',
      `The view engine is not installed. Run: npm install ${packageName}`,
    );
  }
  // Left alone, it would look for the engine beside itself, where a strict package manager puts none.
  engines.requires[name] ??= loaded.exports;
  return engines[name] as Render;
}

/** Makes `ctx.render`. */
export async function createRenderer(needs: HttpNeeds): Promise<Context['render']> {
  const folder = locateAsset(needs, 'koa view directory', asFolder);
  const engine = needs.parameters.get<string | undefined>('koa view engine');
  if (!folder) {
    const advice = "ctx.render() needs the parameters 'koa view directory' and 'koa view engine'.";
    return () => Promise.reject(new UsageError('RAVEL_VIEW_ENGINE', advice));
  }
  const fs = require('node:fs/promises') as typeof import('node:fs/promises');
  const render: Render = engine ? await loadEngine(engine, needs) : (file) => fs.readFile(file, 'utf8');
  const endings = ['.html', ...(engine ? [`.${engine}`, `.${EXTENSIONS[engine] ?? engine}`] : [])];
  const cache = process.env.NODE_ENV === 'production';

  return async function (this: Context, name, data): Promise<void> {
    const stem = path.join(folder, name);
    const places = [
      ...endings.map((ending) => stem + ending),
      stem,
      ...endings.map((ending) => path.join(stem, `index${ending}`)),
    ];
    const file = places.filter((place) => place.startsWith(path.join(folder, path.sep))).find(asFile);
    if (!file) {
      throw new UsageError(
        'RAVEL_VIEW_NOT_FOUND',
        `There is no view '${name}' (${[...new Set(endings)].join(' or ')}) in ${folder}.`,
      );
    }
    // Engines read their own options from `settings`, which data from a request must never reach.
    const page = await render(file, { cache, ...this.state, ...data, settings: undefined });
    this.type = 'html';
    this.body = page;
  };
}
