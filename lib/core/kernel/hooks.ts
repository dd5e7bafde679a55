import { hookAnnotation, type HookName } from '../../../decorators/lifecycle';
import { usesOf } from '../../../decorators/metadata';
import type { Part } from '../container';

/** The methods that have a hook's decorator, in the order of the parts. */
export function* hooksOf(parts: readonly Part[], name: HookName): Generator<[Part, string | symbol]> {
  const annotation = hookAnnotation(name);
  for (const part of parts) {
    // An override that repeats its parent's decorator still runs once.
    for (const member of new Set(usesOf(annotation, part.decorations).map((use) => use.member ?? ''))) {
      yield [part, member];
    }
  }
}

/** Runs start-up hooks in dependency order. The first to throw stops the rest. */
export async function runStartHooks(
  parts: readonly Part[],
  name: HookName,
  ...args: unknown[]
): Promise<void> {
  for (const [part, member] of hooksOf(parts, name)) await part.call(member, ...args);
}
