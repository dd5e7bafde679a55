import { servedPath } from '../../core/config';
import type { Route } from '../server';
import type { Feature, Kernel } from '../../core/kernel';
import type { DocumentNeeds } from './document';
import type { OpenApiDocument, OpenApiInfo } from './types';

type Needs = DocumentNeeds & Pick<Kernel, 'logs'>;

/** The app's OpenAPI document, and the pages that show it. */
export class OpenApi implements Feature {
  readonly #needs: Needs;
  readonly #warned = new Set<string>();

  readonly parameters = {
    'openapi path': { type: servedPath, default: false },
    'docs path': { type: servedPath, default: false },
  };

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  wire(): void {
    const { parameters, http } = this.#needs;
    const documentPath = parameters.get<string | false>('openapi path');
    const pagePath = parameters.get<string | false>('docs path');
    if (!documentPath && !pagePath) return;
    const { pagesFor } = require('./pages') as typeof import('./pages');
    const pages = pagesFor(documentPath, pagePath, () => this.document(), http);
    for (const page of pages) http.router.add(page);
  }

  /** Builds the document afresh. */
  document(info?: OpenApiInfo): OpenApiDocument {
    const { buildDocument } = require('./document') as typeof import('./document');
    return buildDocument(this.#needs, info, (route, gaps) => this.#warn(route, gaps));
  }

  #warn({ verb, path, part, member }: Route, gaps: readonly string[]): void {
    const where = part.where(member);
    if (this.#warned.has(where)) return;
    this.#warned.add(where);
    this.#needs.logs.root.warn(
      'The OpenAPI document leaves part of %s %s open, in %s. %s',
      verb,
      path,
      where,
      gaps.join(' '),
    );
  }
}
