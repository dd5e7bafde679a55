import type { Row } from './order';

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

/** Only the link's query is used. A proxy may have changed the path, and the headers must not go to another host. */
function nextPageOf(response: Response, list: string): string | undefined {
  const link = /<([^>]*)>\s*;\s*rel="?next\b/.exec(response.headers.get('link') ?? '')?.[1];
  return link === undefined ? undefined : list.replace(/[?#].*/s, '') + searchOf(link);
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
