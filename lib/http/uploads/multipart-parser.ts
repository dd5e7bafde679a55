// Splits a multipart body into its parts (RFC 2046, section 5.1). The parsers on npm either hold each part in
// memory, or hide a part's headers and silently drop what they can't read.
import { ApplicationError, type RavelError } from '../../core/errors';

/** The size of one part's headers. Node has the same limit for a request's. */
const MAX_HEADER_BYTES = 16 * 1024;
const CRLF = Buffer.from('\r\n');
const BLANK_LINE = Buffer.from('\r\n\r\n');
const CR = 13;

/** One part. Its content has to be read to the end before the next part is asked for. */
export interface Part {
  /** By lower-case name. A value has one character for each byte, since its charset isn't known yet. */
  readonly headers: ReadonlyMap<string, string>;
  readonly content: AsyncIterable<Buffer>;
}

export const malformed = (message: string): RavelError => new ApplicationError.IllegalValue(message);

const cutOff = (): RavelError =>
  malformed('The multipart body is cut off, or has another boundary than its Content-Type names.');
const strayBoundary = (): RavelError =>
  malformed(
    'A line of the multipart body begins with the boundary, but is no boundary line. Choose a boundary that no part holds, and end lines with CRLF.',
  );

function parseHeaders(lines: readonly string[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (const line of lines) {
    const [, name, value] = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:[ \t]*(.*)$/.exec(line) ?? [];
    if (!name || value === undefined) throw malformed('A part of the form has a malformed header.');
    if (!headers.has(name.toLowerCase())) headers.set(name.toLowerCase(), value);
  }
  return headers;
}

/** Reads one body, no faster than its parts are consumed. Whatever is malformed is a 400. */
export class MultipartParser {
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #delimiter: Buffer;
  /** The bytes that are received and not yet parsed. The first boundary needs no line break before it. */
  #buffer: Buffer = CRLF;

  constructor(chunks: AsyncIterable<Buffer>, boundary: string) {
    this.#chunks = chunks[Symbol.asyncIterator]();
    this.#delimiter = Buffer.from(`\r\n--${boundary}`, 'latin1');
  }

  async *parts(): AsyncGenerator<Part> {
    if (!(await this.#skipPastDelimiter())) throw cutOff();
    while (!(await this.#startsWith(Buffer.from('--')))) {
      yield { headers: await this.#readHeaders(), content: this.#readContent() };
    }
    await this.#fill(3);
    if (!/^--[ \t\r\n]?$/.test(this.#buffer.toString('latin1', 0, 3))) throw strayBoundary();
    // Another boundary means that the closing one was a line of some file, which would be cut short.
    if (await this.#skipPastDelimiter()) throw strayBoundary();
  }

  /** Reads the rest of a boundary's line, and the headers after it. */
  async #readHeaders(): Promise<Map<string, string>> {
    let end = this.#buffer.indexOf(BLANK_LINE);
    while (end < 0 && this.#buffer.length <= MAX_HEADER_BYTES && (await this.#receive())) {
      end = this.#buffer.indexOf(BLANK_LINE);
    }
    const text = this.#buffer.toString('latin1', 0, end < 0 ? MAX_HEADER_BYTES : end);
    // Only spaces and tabs may follow the boundary on its line.
    if (!/^[ \t]*(?:\r\n|$)/.test(text)) throw strayBoundary();
    if (end < 0 && this.#buffer.length <= MAX_HEADER_BYTES) throw cutOff();
    if (end < 0 || end > MAX_HEADER_BYTES)
      throw malformed(`A part of the form has over ${MAX_HEADER_BYTES} bytes of headers.`);
    this.#take(end + CRLF.length);
    // A part with no content may leave out its blank line.
    if (!(await this.#startsWith(this.#delimiter))) this.#take(CRLF.length);
    const unfolded = text.replace(/\r\n[ \t]/g, ' ');
    return parseHeaders(unfolded.split('\r\n').slice(1));
  }

  async *#readContent(): AsyncGenerator<Buffer> {
    if (!(yield* this.#readPastDelimiter())) throw cutOff();
  }

  async #skipPastDelimiter(): Promise<boolean> {
    const skipped = this.#readPastDelimiter();
    let step = await skipped.next();
    while (!step.done) step = await skipped.next();
    return step.value;
  }

  /** Yields the bytes before the next delimiter, and consumes it. Returns false if the body ends first. */
  async *#readPastDelimiter(): AsyncGenerator<Buffer, boolean> {
    do {
      const found = this.#buffer.indexOf(this.#delimiter);
      const end = found < 0 ? this.#startOfPartialDelimiter() : found;
      if (end > 0) yield this.#take(end);
      if (found < 0) continue;
      this.#take(this.#delimiter.length);
      return true;
    } while (await this.#receive());
    return false;
  }

  /** Where a delimiter may begin that the next chunk completes, or else the buffer's end. */
  #startOfPartialDelimiter(): number {
    const { length } = this.#buffer;
    // A delimiter has one CR, which is its first byte.
    const start = this.#buffer.lastIndexOf(CR);
    const mayBegin =
      start >= 0 && this.#buffer.subarray(start).equals(this.#delimiter.subarray(0, length - start));
    return mayBegin ? start : length;
  }

  async #startsWith(bytes: Buffer): Promise<boolean> {
    await this.#fill(bytes.length);
    return bytes.equals(this.#buffer.subarray(0, bytes.length));
  }

  /** Receives until the buffer has that many bytes, or the body ends. */
  async #fill(length: number): Promise<void> {
    while (this.#buffer.length < length) if (!(await this.#receive())) return;
  }

  /** Adds the next chunk to the buffer. Returns false at the body's end. */
  async #receive(): Promise<boolean> {
    const next = await this.#chunks.next();
    if (next.done) return false;
    this.#buffer = this.#buffer.length === 0 ? next.value : Buffer.concat([this.#buffer, next.value]);
    return true;
  }

  #take(length: number): Buffer {
    const taken = this.#buffer.subarray(0, length);
    this.#buffer = this.#buffer.subarray(length);
    return taken;
  }
}
