// A cursor is `1.<position>.<signature>`. It holds the last row's visible sort values, and so stays good
// when that row goes. The signature ties it to the table and the sort.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { badQuery } from '../issues';
import type { SortKey } from '../query/sort';
import { revive } from '../rows';

const VERSION = '1';

function cursorOf(body: string, table: string, keys: readonly SortKey[], secret: string): string {
  const sort = keys.map(({ name, spec, isDescending }) => [name, spec.kind, isDescending]);
  const signed = JSON.stringify(['ravel cursor', VERSION, table, sort, body]);
  return `${VERSION}.${body}.${createHmac('sha256', secret).update(signed).digest('base64url').slice(0, 22)}`;
}

export function writeCursor(
  position: readonly unknown[],
  table: string,
  keys: readonly SortKey[],
  secrets: readonly string[],
): string {
  return cursorOf(
    Buffer.from(JSON.stringify(position)).toString('base64url'),
    table,
    keys,
    secrets[0] as string,
  );
}

/** The position in a cursor that any of the secrets signed. */
export function readCursor(
  cursor: string,
  table: string,
  keys: readonly SortKey[],
  secrets: readonly string[],
): unknown[] {
  const [, body = ''] = cursor.split('.', 2);
  const given = Buffer.from(cursor);
  const isOurs = secrets.some((secret) => {
    const expected = Buffer.from(cursorOf(body, table, keys, secret));
    return expected.length === given.length && timingSafeEqual(expected, given);
  });
  if (!isOurs)
    throw badQuery('cursor', "is not one of this list's. Follow the Link header as it is, or begin again");
  const position = JSON.parse(Buffer.from(body, 'base64url').toString()) as unknown[];
  return keys.map(({ spec }, index) => revive(spec, position[index]));
}
