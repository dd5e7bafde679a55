import { createParser } from 'eventsource-parser';
import { keysOf, type Row, type SortKey } from './order';
import { checkStatus, fetchAll, fetchRelations, Refusal, searchOf, streamUrlOf, type Get } from './requests';
import { withChanges, type Changes } from './rows';

/** The server sends a heartbeat every 15 s. After this many silent milliseconds the connection counts as dead. */
const SILENCE_LIMIT = 40_000;

export interface ListHost {
  readonly url: string;
  readonly rows: Row[];
  /** Whether the list has been fetched at least once. */
  readonly hasRows: boolean;
  get(url: string, accept: string, signal: AbortSignal): Promise<Response>;
  /** Takes a freshly fetched list. `isLive` is false if no stream stands behind it. */
  onFetched(rows: Row[], isLive: boolean): void;
  onChanged(rows: Row[]): void;
}

/** Calls `onSilence` unless `touch` is called often enough. */
function silenceTimer(onSilence: () => void): { touch(this: void): void; stop(): void } {
  let timer = setTimeout(onSilence, SILENCE_LIMIT);
  return {
    touch() {
      clearTimeout(timer);
      timer = setTimeout(onSilence, SILENCE_LIMIT);
    },
    stop: () => clearTimeout(timer),
  };
}

/**
 * One attempt to follow a list. It opens the stream first and then fetches the pages. The changes that arrive
 * meanwhile are applied to the fetched rows, so none is missed.
 */
export class Connection {
  readonly #host: ListHost;
  readonly #controller = new AbortController();
  #changes: Changes = new Map();
  #keys: readonly SortKey[];
  #isFetched = false;
  #isListening = false;
  #isApplying = false;

  /** The pause that the server asked for before the next attempt, in milliseconds. */
  retry = 0;

  constructor(host: ListHost) {
    this.#host = host;
    this.#keys = keysOf(new URLSearchParams(searchOf(host.url)));
  }

  /** Settles when the attempt is over. It rejects with a `Refusal` if no other attempt should follow. */
  async run(): Promise<void> {
    const silence = silenceTimer(() => this.abort());
    const url = streamUrlOf(this.#host.url);
    try {
      const response = await this.#get(url, 'text/event-stream');
      checkStatus(response, url);
      if (!response.headers.get('content-type')?.startsWith('text/event-stream'))
        throw new Error(`GET ${url} did not give an event stream.`);
      // With this header the server says that it can't follow the list just now.
      this.#isListening = !response.headers.has('retry-after');
      const listening = this.#listen(response, silence.touch).finally(() => (this.#isListening = false));
      const fetching = this.#isListening || !this.#host.hasRows ? this.#fetch() : Promise.resolve();
      try {
        await Promise.race([listening, fetching.then(() => listening)]);
      } finally {
        // The first rows are worth showing even without a stream.
        if (!this.#host.hasRows) await fetching;
      }
    } finally {
      silence.stop();
      this.abort();
    }
  }

  abort(): void {
    this.#controller.abort();
  }

  readonly #get: Get = (url, accept) => {
    const { signal } = this.#controller;
    if (signal.aborted) return Promise.reject(new Error('The attempt is over.'));
    return this.#host.get(url, accept, signal);
  };

  async #fetch(): Promise<void> {
    const silence = silenceTimer(() => this.abort());
    const rows = await fetchAll(this.#get, this.#host.url, silence.touch)
      .then((fetched) => this.#withChanges(fetched))
      .finally(() => silence.stop());
    if (this.#controller.signal.aborted) return;
    this.#isFetched = true;
    this.#host.onFetched(rows, this.#isListening);
    await this.#applyChanges();
  }

  async #listen({ body }: Response, onData: () => void): Promise<void> {
    if (!body) throw new Refusal('This fetch gives no response body to read a stream from.');
    const reader = (body as ReadableStream<Uint8Array>).getReader();
    const { signal } = this.#controller;
    // A fetch that the app gave may ignore the signal.
    const cancel = (): void => void reader.cancel().catch(() => {});
    if (signal.aborted) return cancel();
    signal.addEventListener('abort', cancel);
    const decoder = new TextDecoder();
    const parser = createParser({
      onEvent: ({ event, data }) => this.#note(event, data),
      onComment: (text) => this.#readOrder(text),
      onRetry: (ms) => (this.retry = ms),
    });
    for (;;) {
      const read = await reader.read();
      if (read.done || signal.aborted) return;
      onData();
      parser.feed(decoder.decode(read.value, { stream: true }));
      await this.#applyChanges();
    }
  }

  #note(name: string | undefined, data: string): void {
    if (name !== 'created' && name !== 'updated' && name !== 'deleted') return;
    const row = JSON.parse(data) as Row;
    this.#changes.set(row.id, name === 'deleted' ? null : row);
  }

  #readOrder(comment: string): void {
    if (!comment.startsWith('open {')) return;
    const { v, sort } = JSON.parse(comment.slice('open '.length)) as { v: number; sort: SortKey[] };
    if (v === 1) this.#keys = sort;
  }

  async #applyChanges(): Promise<void> {
    if (!this.#isFetched || this.#isApplying) return;
    this.#isApplying = true;
    while (this.#changes.size > 0) {
      const rows = await this.#withChanges(this.#host.rows);
      if (this.#controller.signal.aborted) return;
      this.#host.onChanged(rows);
    }
    this.#isApplying = false;
  }

  /** The rows with the changes that have arrived so far. */
  async #withChanges(rows: Row[]): Promise<Row[]> {
    const changes = this.#changes;
    this.#changes = new Map();
    await fetchRelations(this.#get, this.#host.url, changes);
    return withChanges(rows, changes, this.#keys);
  }
}
