import type { StandardSchemaV1 } from '@standard-schema/spec';

/** What is read of a Zod schema. `_zod` is the part that Zod 4 offers to libraries. */
export interface ZodSchema {
  _zod?: { def: Record<string, unknown>; innerType?: unknown };
  safeParseAsync(value: unknown): Promise<{ data?: unknown; error?: { issues: StandardSchemaV1.Issue[] } }>;
}

/** A getter can make new schemas for ever, so the search stops after this many. */
const MAX_SEARCHED_SCHEMAS = 10_000;

/** Whether a schema calls a function of the app's, which might return a promise. */
export function mayBeAsync(schema: ZodSchema): boolean {
  const nodes = new Set<unknown>([schema]);
  for (const node of nodes) {
    const { _zod: inner } = node as ZodSchema;
    if (!inner || nodes.size > MAX_SEARCHED_SCHEMAS) return true;
    const { def } = inner;
    if (def.check === 'custom' || def.type === 'promise' || def.transform) return true;
    // `defaultValue` is skipped, because reading it would call the app's function for the default.
    const held = Object.keys(def).flatMap((key) => (key === 'defaultValue' ? [] : def[key]));
    const fields = Object.values(def.shape ?? {}) as unknown[];
    for (const each of [...held, ...fields, inner.innerType]) {
      if ((each as ZodSchema | null | undefined)?._zod) nodes.add(each);
    }
  }
  return false;
}
