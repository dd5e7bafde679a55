import { bareOrCalled, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** The open connections, by provider name. */
export interface Connections {
  [provider: string]: unknown;
}

/** @internal */
export const TRANSACTION: Annotation<unknown[]> = {
  name: 'transaction',
  places: ['routes', 'route', 'module method'],
  stacks: true,
};

/** Runs a route, or a Module's method, in a transaction. */
export const transaction = bareOrCalled(TRANSACTION, (...args) => args) as ClassOrMethodDecorator &
  ((...providers: string[]) => ClassOrMethodDecorator);
