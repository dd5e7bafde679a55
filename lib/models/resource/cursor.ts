// A cursor is `<format>.<body>.<signature>`, and the signature ties it to a table and a sort. It holds the
// last row's sort values, so it stays good when that row is deleted. The formats are:
//   1  The body is those values, as JSON.
//   2  The body is those values and the list's long filters, as compressed JSON.
//   3  The body is the hash of a format 2 body, which is kept in the app's store.
import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Store } from '../../data/store';
import type { Values } from '../field-spec';
import { badQuery } from '../issues';
import type { SortKey } from '../query/sort';

const STORED_FOR_SECONDS = 24 * 60 * 60;
/** Stored cursors share 16 ** 3 keys, named by the start of their hash, so that clients can't fill the store. */
const SLOT_DIGITS = 3;

export interface CursorContent {
  /** The last row's value for each key of the sort. An instant is ISO text, which may have microseconds. */
  readonly position: readonly unknown[];
  /** The filters that were too long for the link, as keys of a query. */
  readonly filters: Values;
}

type CursorStore = Pick<Store, 'key' | 'run'>;

const hashOf = (body: string): string => createHash('sha256').update(body).digest('hex').slice(0, 32);

/** Writes and reads the cursors of one table's lists. */
export class Cursors {
  readonly #table: string;
  readonly #secrets: () => readonly string[];
  readonly #store: CursorStore;

  /** `secrets` gives the keys that are accepted, of which the first signs. */
  constructor(table: string, secrets: () => readonly string[], store: CursorStore) {
    this.#table = table;
    this.#secrets = secrets;
    this.#store = store;
  }

  /** A cursor that holds a position alone. */
  plain(position: readonly unknown[], keys: readonly SortKey[]): string {
    return this.#signed('1', Buffer.from(JSON.stringify(position)).toString('base64url'), keys);
  }

  /** A cursor that holds filters too. If it would be longer than `maxLength`, its content goes to the store. */
  async packed(content: CursorContent, keys: readonly SortKey[], maxLength: number): Promise<string> {
    const body = deflateRawSync(JSON.stringify(content)).toString('base64url');
    const cursor = this.#signed('2', body, keys);
    if (cursor.length <= maxLength) return cursor;
    const hash = hashOf(body);
    await this.#store.run((client) => client.setex(this.#slotOf(hash), STORED_FOR_SECONDS, body));
    return this.#signed('3', hash, keys);
  }

  /** What a cursor holds. One that none of the secrets signed for this table and sort is a 400. */
  async read(cursor: string, keys: readonly SortKey[]): Promise<CursorContent> {
    const [format = '', body = ''] = cursor.split('.', 2);
    const given = Buffer.from(cursor);
    const isOurs = this.#secrets().some((secret) => {
      const expected = Buffer.from(this.#signed(format, body, keys, secret));
      return expected.length === given.length && timingSafeEqual(expected, given);
    });
    if (!isOurs)
      throw badQuery('cursor', "is not one of this list's. Follow the Link header as it is, or begin again");
    const bytes = Buffer.from(format === '3' ? await this.#load(body) : body, 'base64url');
    if (format === '1') return { position: JSON.parse(bytes.toString()) as unknown[], filters: {} };
    return JSON.parse(inflateRawSync(bytes).toString()) as CursorContent;
  }

  async #load(hash: string): Promise<string> {
    const body = await this.#store.run((client) => client.get(this.#slotOf(hash)));
    if (body === null || hashOf(body) !== hash) throw badQuery('cursor', 'has expired. Begin again');
    return body;
  }

  #slotOf(hash: string): string {
    return this.#store.key('cursor', 1, hash.slice(0, SLOT_DIGITS));
  }

  #signed(
    format: string,
    body: string,
    keys: readonly SortKey[],
    secret = this.#secrets()[0] as string,
  ): string {
    const sort = keys.map(({ name, spec, isDescending }) => [name, spec.kind, isDescending]);
    const signed = JSON.stringify(['ravel cursor', format, this.#table, sort, body]);
    return `${format}.${body}.${createHmac('sha256', secret).update(signed).digest('base64url').slice(0, 22)}`;
  }
}
