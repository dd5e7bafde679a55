import type { Decoration, Place } from '../../decorators/metadata';
import { UsageError } from '../../decorators/usage-error';
import type { Faults } from '../errors/faults';
import { isResourceHandler } from '../http/resource-handlers';
import type { Part } from './part';

const WORDS: Record<Place, string> = {
  class: 'a class',
  module: "a Module's class",
  routes: 'the class of Routes or a Resource',
  method: 'a public method',
  'module method': "a Module's public method",
  route: "a route (a Resource's handler, or a method of Routes with @mapping)",
  field: 'a field',
};

function placesOf(part: Part, { on, member }: Decoration): Place[] {
  const isModule = part.role === 'module';
  if (on === 'class') return ['class', isModule ? 'module' : 'routes'];
  if (on === 'field') return ['field'];
  if (on !== 'method') return [];
  if (isModule) return ['method', 'module method'];
  const isMapped = part.on(member).some(({ annotation }) => annotation.name === 'mapping');
  return isMapped || (part.role === 'resource' && isResourceHandler(member))
    ? ['method', 'route']
    : ['method'];
}

function misplaced(part: Part, { annotation, on, member }: Decoration): UsageError {
  const owner = part.role === 'module' ? 'a Module' : part.role === 'routes' ? 'Routes' : 'a Resource';
  const exists = on !== 'field' || annotation.places.includes('field') ? on : 'field (or no method at all)';
  const found =
    on === 'method' && part.role !== 'module'
      ? `a method of ${owner} that is no route`
      : `${on === 'class' ? 'the' : 'a'} ${exists} of ${owner}`;
  return new UsageError(
    'RAVEL_DECORATOR_MISPLACED',
    `@${annotation.name} on ${part.where(member)} stands on ${found}. It belongs on ${annotation.places.map((place) => WORDS[place]).join(', or ')}.`,
  );
}

/** Reports each decorator that stands where it would have no effect. */
export function checkPlacement(part: Part, faults: Faults): void {
  for (const own of part.lineage) {
    for (const [index, decoration] of own.entries()) {
      const { annotation, member } = decoration;
      if (!placesOf(part, decoration).some((place) => annotation.places.includes(place))) {
        faults.add(misplaced(part, decoration));
      }
      const isTwin = (other: Decoration): boolean =>
        other.member === member && other.annotation.name === annotation.name;
      if (!annotation.stacks && own.findIndex(isTwin) < index) {
        faults.add(
          new UsageError(
            'RAVEL_DECORATOR_REPEATED',
            `@${annotation.name} stands twice on ${part.where(member)}. Keep one.`,
          ),
        );
      }
    }
  }
}
