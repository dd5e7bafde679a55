import { parsePath, type Piece, type Route, type Variant } from '../server';
import type { Method } from './types';

const METHODS: readonly Method[] = ['get', 'post', 'put', 'patch', 'delete'];

export type Placeholder = Exclude<Piece, { kind: 'text' }>;

/** One verb and shape of a route: what OpenAPI calls an operation. */
export interface Slot {
  readonly route: Route;
  readonly method: Method;
  /** `/orders/{id}` */
  readonly template: string;
  /** The route's parameters, each with the name that it has in the template. */
  readonly placeholders: readonly (readonly [shown: string, Placeholder])[];
}

function templateOf(variant: Variant, names: readonly string[]): string {
  let index = 0;
  const written = (piece: Piece): string =>
    piece.kind === 'text' ? piece.text.replace(/[{}?#]/g, encodeURIComponent) : `{${names[index++] ?? ''}}`;
  return `/${variant.map((segment) => segment.map(written).join('')).join('/')}`;
}

/** The slots of the routes that `isListed`. The rest count only in what they leave to `ALL`. */
export function slotsOf(routes: readonly Route[], isListed: (route: Route) => boolean): Slot[] {
  const slots: Slot[] = [];
  const served = new Set<string>();
  const filled = new Set<string>();
  const namesByShape = new Map<string, string[]>();

  const real = routes.filter(({ isLacking }) => !isLacking);
  for (const route of real.toSorted(
    (one, other) => Number(one.verb === 'ALL') - Number(other.verb === 'ALL'),
  )) {
    for (const variant of parsePath(route.path)) {
      const pieces = variant.flat().filter((piece) => piece.kind !== 'text');
      const own = pieces.map(({ name }) => name);
      const shape = templateOf(variant, []);
      const match = `${shape.toLowerCase()} ${JSON.stringify(pieces.map(({ pattern }) => pattern))}`;

      for (const method of route.verb === 'ALL' ? METHODS : [route.verb.toLowerCase() as Method]) {
        if (served.has(`${method} ${match}`)) continue;
        served.add(`${method} ${match}`);
        if (!isListed(route)) continue;
        // To OpenAPI, /a/{id} and /a/{key} are one path, so the first names serve both where they can.
        if (!namesByShape.has(shape)) namesByShape.set(shape, own);
        const names = [namesByShape.get(shape) ?? own, own].find(
          (each) => !filled.has(`${method} ${templateOf(variant, each)}`),
        );
        if (!names) continue;
        const template = templateOf(variant, names);
        filled.add(`${method} ${template}`);
        slots.push({
          route,
          method,
          template,
          placeholders: pieces.map((piece, at) => [names[at] ?? '', piece]),
        });
      }
    }
  }
  return slots;
}
