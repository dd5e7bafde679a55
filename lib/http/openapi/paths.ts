import { parsePath, type Piece, type Route, type Variant } from '../server';
import type { Method } from './types';

const METHODS: readonly Method[] = ['get', 'post', 'put', 'patch', 'delete'];

export type Placeholder = Exclude<Piece, { kind: 'text' }>;

/** One verb and shape of a route: what OpenAPI calls an operation. */
export interface RouteOperation {
  readonly route: Route;
  readonly method: Method;
  /** `/orders/{id}` */
  readonly template: string;
  /** The route's parameters, each with the name that it has in the template. */
  readonly placeholders: readonly (readonly [templateName: string, Placeholder])[];
}

function templateOf(variant: Variant, names: readonly string[]): string {
  let index = 0;
  const toText = (piece: Piece): string =>
    piece.kind === 'text' ? piece.text.replace(/[{}?#]/g, encodeURIComponent) : `{${names[index++] ?? ''}}`;
  return `/${variant.map((segment) => segment.map(toText).join('')).join('/')}`;
}

/** The operations of the listed routes. An unlisted route still takes its verb away from an `ALL` route on its path. */
export function routeOperationsOf(
  routes: readonly Route[],
  isListed: (route: Route) => boolean,
): RouteOperation[] {
  const operations: RouteOperation[] = [];
  const served = new Set<string>();
  const listed = new Set<string>();
  const namesByShape = new Map<string, string[]>();

  const implemented = routes.filter(({ isLacking }) => !isLacking);
  // `ALL` routes come last, since they serve only the verbs that are left.
  implemented.sort((one, other) => Number(one.verb === 'ALL') - Number(other.verb === 'ALL'));
  for (const route of implemented) {
    for (const variant of parsePath(route.path)) {
      const pieces = variant.flat().filter((piece) => piece.kind !== 'text');
      const ownNames = pieces.map(({ name }) => name);
      const shape = templateOf(variant, []);
      const match = `${shape.toLowerCase()} ${JSON.stringify(pieces.map(({ pattern }) => pattern))}`;

      for (const method of route.verb === 'ALL' ? METHODS : [route.verb.toLowerCase() as Method]) {
        if (served.has(`${method} ${match}`)) continue;
        served.add(`${method} ${match}`);
        if (!isListed(route)) continue;
        // To OpenAPI, /a/{id} and /a/{key} are one path, so the first names serve both where they can.
        if (!namesByShape.has(shape)) namesByShape.set(shape, ownNames);
        const names = [namesByShape.get(shape) ?? ownNames, ownNames].find(
          (each) => !listed.has(`${method} ${templateOf(variant, each)}`),
        );
        if (!names) continue;
        const template = templateOf(variant, names);
        listed.add(`${method} ${template}`);
        operations.push({
          route,
          method,
          template,
          placeholders: pieces.map((piece, at) => [names[at] ?? '', piece]),
        });
      }
    }
  }
  return operations;
}
