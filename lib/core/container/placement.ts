import { MAPPING } from '../../../decorators/mapping';
import { isSameAnnotation, type Decoration, type Place } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Faults } from '../errors';
import { isResourceHandler } from './resource-handlers';
import type { Part } from './part';

const WORDS: Record<Place, string> = {
  class: 'a class',
  module: "a Module's class",
  routes: 'the class of Routes or a Resource',
  method: 'a public method',
  'module method': "a Module's public method",
  'routes method': 'a public method of Routes or a Resource',
  'channel method': "a Channel's public method",
  route: "a route (a Resource's handler, or a method of Routes with @mapping)",
  field: 'a field',
};

function placesOf(part: Part, { annotation: decorator, on, member }: Decoration): Place[] {
  const isModule = part.role === 'module';
  if (on === 'class') return ['class', isModule ? 'module' : 'routes'];
  if (on === 'field') return ['field'];
  if (on !== 'method') return [];
  const ofRole = isModule ? 'module method' : part.role === 'channel' ? 'channel method' : 'routes method';
  const isEndpoint =
    (part.role === 'resource' && isResourceHandler(member)) ||
    part
      .on(member)
      .some(
        ({ annotation }) =>
          annotation.makesEndpoint ?? (isSameAnnotation(annotation, MAPPING) && ofRole === 'routes method'),
      );
  // @mapping stands on routes, but only Routes and Resources serve them.
  const isServed = !isSameAnnotation(decorator, MAPPING) || ofRole === 'routes method';
  return isEndpoint && isServed ? ['method', ofRole, 'route'] : ['method', ofRole];
}

const ROLE_NAMES = { module: 'a Module', routes: 'Routes', resource: 'a Resource', channel: 'a Channel' };

function misplaced(part: Part, { annotation, on, member }: Decoration): UsageError {
  const owner = ROLE_NAMES[part.role];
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
      const isSame = (other: Decoration): boolean =>
        other.member === member && isSameAnnotation(other.annotation, annotation);
      if (!annotation.stacks && own.findIndex(isSame) < index) {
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
