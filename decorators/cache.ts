import { bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const CACHE: Annotation<object> = { name: 'cache', places: ['routes', 'route'] };

/** Stores a route's response. */
export const cache = bareOrCalled(CACHE, (options) =>
  readOptions(CACHE, options, ['expire', 'maxLength', 'tags', 'vary', 'shared']),
) as ClassOrMethodDecorator & ((options?: object) => ClassOrMethodDecorator);
