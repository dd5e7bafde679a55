import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { ResponseMetadata } from './cached-response';

/** They describe one connection or one sending, or are worked out afresh. */
const NOT_STORED =
  /^(?:connection|keep-alive|transfer-encoding|trailer|upgrade|date|content-length|x-ravel-cache)$/;

const valuesOf = (header: OutgoingHttpHeader | undefined): string[] => [header ?? []].flat().map(String);

export const listedIn = (header: OutgoingHttpHeader | undefined): string[] =>
  valuesOf(header)
    .flatMap((line) => line.split(','))
    .map((item) => item.trim())
    .filter(Boolean);

/** Tells the headers that a handler sets from those that outer middleware had set before it. */
export class HandlerHeaders {
  readonly #res: ServerResponse;
  readonly #outer: Map<string, string[]>;
  /** A handler may set a header to what it happened to be already. */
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
    const [outer = [], now] = [this.#outer.get(name), valuesOf(this.#res.getHeader(name))];
    if (name === 'vary') return listedIn(now).filter((item) => !listedIn(outer).includes(item));
    if (this.#isAppended(name)) return now.slice(outer.length);
    const isOwn = this.#written.has(name) || name === 'content-type' || now.join('\n') !== outer.join('\n');
    return isOwn ? now : [];
  }

  /** What a hit needs in order to do to its headers as the handler did. */
  changes(): Pick<ResponseMetadata, 'headers' | 'appended' | 'removed'> {
    const res = this.#res as ServerResponse & { getRawHeaderNames(): string[] };
    const headers: (string | string[])[] = [];
    const appended = [];
    for (const written of res.getRawHeaderNames()) {
      const name = written.toLowerCase();
      const values = NOT_STORED.test(name) ? [] : this.own(name);
      if (values.length === 0) continue;
      headers.push(written, values.length === 1 || name === 'vary' ? values.join(', ') : values);
      if (name === 'vary' || this.#isAppended(name)) appended.push(name);
    }
    return { headers, appended, removed: [...this.#outer.keys()].filter((name) => !res.hasHeader(name)) };
  }

  #isAppended(name: string): boolean {
    const [outer, now] = [this.#outer.get(name), valuesOf(this.#res.getHeader(name))];
    return !!outer && now.length > outer.length && outer.every((value, at) => value === now[at]);
  }
}
