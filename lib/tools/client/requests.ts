import type { Row } from './order';
import type { Changes } from './rows';

/** The ids that one request asks for, few enough for its URL to pass a proxy. */
const IDS_IN_ONE_REQUEST = 25;

/** The server answered with a 4xx, or with something that is no list. Trying again would not help. */
export class Refusal extends Error {}

/** Sends a GET for the given media type. */
export type Get = (url: string, accept: string) => Promise<Response>;

/** Throws unless the response is a success. */
export function checkStatus(response: Response, url: string): void {
  if (response.ok) return;
  response.body?.cancel().catch(() => {});
  const message = `GET ${url} was answered with ${response.status}.`;
  throw response.status >= 400 && response.status < 500 ? new Refusal(message) : new Error(message);
}

/** The URL of a list's stream, which takes the same query. */
export const streamUrlOf = (list: string): string => list.replace(/\/*(?=[?#]|$)/, '/live');

/** A URL's query with its question mark, or ''. The URL may be relative. */
export const searchOf = (url: string): string => /^[^?#]*(\?[^#]*)/.exec(url)?.[1] ?? '';

const pathOf = (url: string): string => url.replace(/[?#].*/s, '');

/** Only the link's query is used. A proxy may have changed the path, and the headers must not go to another host. */
function nextPageOf(response: Response, list: string): string | undefined {
  const link = /<([^>]*)>\s*;\s*rel="?next\b/.exec(response.headers.get('link') ?? '')?.[1];
  return link === undefined ? undefined : pathOf(list) + searchOf(link);
}

/** Fetches every page of a list. `onPage` is called as each one arrives. */
export async function fetchAll(get: Get, list: string, onPage: () => void): Promise<Row[]> {
  const rows = new Map<unknown, Row>();
  for (let url: string | undefined = list; url !== undefined;) {
    const response = await get(url, 'application/json');
    checkStatus(response, url);
    const page: unknown = await response.json();
    if (!Array.isArray(page) || page.some((row) => (row as Partial<Row> | null)?.id === undefined))
      throw new Refusal(`GET ${url} did not give a list of rows with ids.`);
    // A row that moved meanwhile may be on two pages, and the later one is right.
    for (const row of page as Row[]) {
      rows.delete(row.id);
      rows.set(row.id, row);
    }
    onPage();
    url = nextPageOf(response, list);
  }
  return [...rows.values()];
}

/** Events carry no relations. If the list includes some, this replaces each changed row with a fetched one. */
export async function fetchRelations(get: Get, list: string, changes: Changes): Promise<void> {
  const search = searchOf(list);
  if (!/[?&]include(?:=|\[|%5b)/i.test(search)) return;
  const ids = [...changes].flatMap(([id, row]) => (row ? [id] : []));
  while (ids.length > 0) {
    const batch = ids.splice(0, IDS_IN_ONE_REQUEST);
    const filter = new URLSearchParams(batch.map((id): [string, string] => ['id[in][]', String(id)]));
    const rows = await fetchAll(get, `${pathOf(list)}${search}&${filter.toString()}`, () => {});
    for (const id of batch) changes.set(id, rows.find((row) => row.id === id) ?? null);
  }
}
