// A row's ETag is `"<version>"`, a hash of the stored fields that clients see. Where the body holds more than
// those, it is `"<version>.<hash of the body>"`. If-Match compares the version alone.
import { hash } from 'node:crypto';
import type { Context } from '../../../decorators/context';
import { RavelError } from '../../core/errors';
import type { Definition } from '../definition';
import type { Values } from '../field-spec';

/** The version in each tag of a list. A compressing proxy may mark a tag as weak, or add `-gzip` to it. */
const VERSIONS = /(?:^|[\s,"])([\da-f]{24})(?![\da-f])/g;

const hashOf = (value: unknown): string => hash('sha256', JSON.stringify(value), 'hex').slice(0, 24);

/** Hidden fields are left out, since their hash would let a client test guesses at them. */
function versionOf({ columns }: Definition, row: Values): string {
  const values: unknown[] = [];
  for (const [name, { hidden }] of columns) if (!hidden) values.push(row[name]);
  return hashOf(values);
}

/** Gives the response the ETag of a row. */
export function tagResponse(ctx: Context, definition: Definition, row: Values, hasRelations = false): void {
  const extra = hasRelations || definition.computed.size > 0 ? `.${hashOf(row)}` : '';
  ctx.set('ETag', `"${versionOf(definition, row)}${extra}"`);
}

/** Throws a 412 if the request has an If-Match that the row, which may be absent, doesn't meet. */
export function checkIfMatch(ctx: Context, definition: Definition, row: Values | undefined): void {
  const header = ctx.headers['if-match'];
  if (header === undefined || (row && header.trim() === '*')) return;
  const version = row && versionOf(definition, row);
  if (Array.from(header.matchAll(VERSIONS)).some(([, each]) => each === version)) return;
  throw new RavelError('The row has changed since it was read. Fetch it again, and repeat the change.', 412);
}
