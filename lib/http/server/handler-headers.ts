import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { Context } from '../../../decorators/context';
import { responseOf } from './response';

/** What a handler did to the response's headers, as plain data, so that a stored response can do the same. */
export interface HeaderChanges {
  /** Names and values in turn. */
  readonly headers: readonly (string | string[])[];
  /** The lower-case names of the headers that add to what outer middleware set, and don't replace it. */
  readonly appended: readonly string[];
  /** The headers of outer middleware that the handler took away. */
  readonly removed: readonly string[];
}

/** These headers belong to one connection or one client, or are worked out again for each response. */
const NOT_STORED =
  /^(?:connection|keep-alive|transfer-encoding|trailer|upgrade|date|content-length|set-cookie|x-ravel-cache)$/;

const valuesOf = (header: OutgoingHttpHeader | undefined): string[] => [header ?? []].flat().map(String);

/** The items of a header that is a list with commas. */
export const listedIn = (header: OutgoingHttpHeader | undefined): string[] =>
  valuesOf(header)
    .flatMap((line) => line.split(','))
    .map((item) => item.trim())
    .filter(Boolean);

/** Tells the headers that a handler sets from those that outer middleware had set before it. */
export class HandlerHeaders {
  readonly #res: ServerResponse;
  readonly #outer: Map<string, string[]>;
  /** The names that the handler has set. Comparing values would miss a header that it set to the same value. */
  readonly #written = new Set<string>();

  constructor(res: ServerResponse) {
    this.#res = res;
    this.#outer = new Map(res.getHeaderNames().map((name) => [name, valuesOf(res.getHeader(name))]));
    if (this.#outer.size === 0) return;
    const setHeader = res.setHeader.bind(res);
    res.setHeader = (name, value) => {
      this.#written.add(name.toLowerCase());
      return setHeader(name, value);
    };
  }

  /** What the handler gave a header, by its lower-case name. */
  own(name: string): string[] {
    const outer = this.#outer.get(name) ?? [];
    const now = valuesOf(this.#res.getHeader(name));
    if (name === 'vary') return listedIn(now).filter((item) => !listedIn(outer).includes(item));
    if (this.#isAppended(name)) return now.slice(outer.length);
    const isOwn = this.#written.has(name) || name === 'content-type' || now.join('\n') !== outer.join('\n');
    return isOwn ? now : [];
  }

  /** The handler's changes so far, without its cookies. */
  changes(): HeaderChanges {
    const res = this.#res as ServerResponse & { getRawHeaderNames?(): string[] };
    const headers: (string | string[])[] = [];
    const appended = [];
    // An HTTP/2 response knows its names only in lower case.
    for (const written of res.getRawHeaderNames?.() ?? res.getHeaderNames()) {
      const name = written.toLowerCase();
      const values = NOT_STORED.test(name) ? [] : this.own(name);
      if (values.length === 0) continue;
      headers.push(written, values.length === 1 || name === 'vary' ? values.join(', ') : values);
      if (name === 'vary' || this.#isAppended(name)) appended.push(name);
    }
    return { headers, appended, removed: [...this.#outer.keys()].filter((name) => !res.hasHeader(name)) };
  }

  #isAppended(name: string): boolean {
    const outer = this.#outer.get(name);
    const now = valuesOf(this.#res.getHeader(name));
    return !!outer && now.length > outer.length && outer.every((value, at) => value === now[at]);
  }
}

/** Changes the response's headers as a handler once did. */
export function applyHeaders(ctx: Context, { headers, appended, removed }: HeaderChanges): void {
  const { res } = responseOf(ctx);
  for (const name of removed) res.removeHeader(name);
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at] as string;
    const value = headers[at + 1] ?? '';
    if (name.toLowerCase() === 'vary') ctx.vary(String(value));
    else if (appended.includes(name.toLowerCase())) ctx.append(name, value);
    else res.setHeader(name, value);
  }
}
