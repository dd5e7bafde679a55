import { lineageOf, type Decoration } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from './part';

const refusal = (advice: string): UsageError =>
  new UsageError('RAVEL_DECORATOR_ARGUMENT', `app.decorateRoutes() ${advice}.`);

/** Applies a decorator to a class of its own, to see what it records. */
function decorationsOf(decorator: unknown, index: number): Decoration[] {
  if (typeof decorator !== 'function')
    throw refusal(`takes class decorators, one for each argument, and argument ${index + 1} is none`);
  class Target {}
  (decorator as (target: unknown) => unknown)(Target);
  const recorded = lineageOf(Target).flat();
  if (recorded.length === 0)
    throw refusal(`found that argument ${index + 1} has no effect. If it takes arguments, call it with them`);
  const misplaced = recorded.find(({ annotation }) => !annotation.places.includes('routes'));
  if (misplaced)
    throw refusal(`takes decorators for the class of Routes, and @${misplaced.annotation.name} is not one`);
  return recorded.map((each) => ({ ...each, origin: 'app' }));
}

/** The decorators that an app applies to all its Routes, Resources and Channels. No class is changed. */
export class AppWideDecorations {
  /** One list for each call of `app.decorateRoutes()`. Each acts as one base class, the first being outermost. */
  readonly calls: Decoration[][] = [];

  add(decorators: readonly unknown[]): void {
    this.calls.push(decorators.flatMap(decorationsOf));
  }

  applyTo(parts: readonly Part[]): void {
    for (const part of parts) if (part.role !== 'module') part.inherit(this.calls.flat());
  }
}
