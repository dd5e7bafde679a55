import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import type { Roots } from '../config';
import { suggest } from '../errors';
import type { Part } from './part';
import { asSourceFile } from './scan';

/** The values that decorators recorded, by decorator (`'@mapping'`), in the order they apply. */
export type Recorded = Record<string, unknown[]>;

/** One registered class, and its decorators. */
export interface Reflection {
  name: string;
  /** Its file, unless it was registered as a class. */
  path: string | undefined;
  role: 'module' | 'routes' | 'resource';
  /** When it was registered, in milliseconds since 1970. */
  registeredAt: number;
  metadata: { class: Recorded; method: Record<string, Recorded>; field: Record<string, Recorded> };
}

/** @internal */
export const keyOf = (part: Part): string => part.file ?? part.name;

/** @internal */
export function reflect(parts: readonly Part[], pathOrName: string, roots: Roots): Reflection {
  const files = roots.folders.map((folder) => asSourceFile(path.resolve(folder, pathOrName)));
  const part =
    parts.find(({ name }) => name === pathOrName) ?? parts.find(({ file }) => file && files.includes(file));
  if (!part) {
    const advice =
      suggest(
        pathOrName,
        parts.map(({ name }) => name),
      ) || ' See app.knownClasses().';
    throw new UsageError('RAVEL_DEPENDENCY_MISSING', `No class is registered as '${pathOrName}'.${advice}`);
  }
  const metadata: Reflection['metadata'] = { class: {}, method: {}, field: {} };
  for (const { annotation, on, member, value } of part.recorded) {
    const members = on === 'field' ? metadata.field : metadata.method;
    const name = String(member);
    if (member !== undefined && !Object.hasOwn(members, name)) members[name] = {};
    const recorded = member === undefined ? metadata.class : (members[name] as Recorded);
    (recorded[`@${annotation.name}`] ??= []).push(value);
  }
  // A Channel is registered with app.routes().
  const role = part.role === 'channel' ? 'routes' : part.role;
  return { name: part.name, path: part.file, role, registeredAt: part.registeredAt, metadata };
}
