import { PassThrough } from 'node:stream';
import type { Context } from '../../../decorators/context';
import type { UploadLimits } from '../../../decorators/multipart';
import { RavelError } from '../../core/errors';
import { bufferedBodiesOf, checkFormKey, decode, kindOf, parseJson } from '../server';
import { malformed, MultipartParser } from './multipart-parser';
import { fieldNameOf, fileNameOf, infoOf, parametersOf, type PartInfo } from './part-headers';
import type { TemporaryFiles } from './temporary-files';

/** A route that allows more files than half of this gets two parts for each file. */
const DEFAULT_MAX_PARTS = 999;
/** The bytes allowed for each part's boundary and headers, on average. They are beyond the `total`. */
const FRAMING_PER_PART = 1024;

/** A route's limits. `text` bounds all fields together, since they are held in memory. */
export type FormLimits = UploadLimits & { readonly text: number };

/** A part that has been received: a field's bytes, or a file on disk. */
interface ReceivedPart extends PartInfo {
  readonly content: Buffer | Blob;
}

const tooLarge = (message: string): RavelError => new RavelError(message, 413);

function storageFailure(cause: unknown): unknown {
  const { code } = cause as NodeJS.ErrnoException;
  if (code !== 'ENOSPC' && code !== 'EDQUOT') return cause;
  return new RavelError('The server has no room for the upload. Try again later.', 507, { cause });
}

/** A browser names the charset of a form that isn't UTF-8 in a hidden input called `_charset_`. */
function formCharsetOf(parts: readonly ReceivedPart[]): string | undefined {
  const content = parts.find(({ name }) => name.bytes.toString() === '_charset_')?.content;
  return (Buffer.isBuffer(content) && content.toString()) || undefined;
}

/** Reads one multipart body within its limits. The first failure ends the whole read. */
export class FormReader {
  readonly #ctx: Context;
  readonly #limits: FormLimits;
  readonly #files: TemporaryFiles;
  readonly #maxParts: number;
  /** Stands between the request and the parser, so that a read can end and leave the connection open. */
  readonly #input = new PassThrough({ objectMode: true, highWaterMark: 2 });
  readonly #counts = { files: 0, content: 0, text: 0 };
  /** The text of each field that was sent with a JSON type. */
  readonly #jsonTexts = new Set<string>();

  constructor(ctx: Context, limits: FormLimits, files: TemporaryFiles) {
    this.#ctx = ctx;
    this.#limits = limits;
    this.#files = files;
    this.#maxParts = Math.max(DEFAULT_MAX_PARTS, 2 * limits.files);
    // The parser gets the error when it next reads, which it may never do.
    this.#input.on('error', () => {});
  }

  /** Gives the form once every file is on disk, whole. A name that was sent more than once has an array. */
  async read(): Promise<Record<string, unknown>> {
    const { req } = this.#ctx;
    const onClose = (): void => {
      if (!req.readableEnded)
        this.#input.destroy(malformed('The client hung up before the body was complete.'));
    };
    req.on('close', onClose).pipe(this.#input);
    if (req.destroyed) onClose();
    try {
      return this.#bodyOf(await this.#receiveParts());
    } catch (error) {
      throw storageFailure(error);
    } finally {
      // Whatever still arrives is discarded, or the client would never get to read the answer.
      req.off('close', onClose).unpipe(this.#input).resume();
    }
  }

  /** Gives up, if the body is still being read. */
  cancel(): void {
    if (!this.#input.destroyed)
      this.#input.destroy(malformed('The response ended before the body was complete.'));
  }

  /** Whether a value of the form was sent with a JSON type. */
  isJson(value: string | File): boolean {
    return typeof value === 'string' ? this.#jsonTexts.has(value) : kindOf(value.type) === 'json';
  }

  /** Parses a value of the form as JSON. A file then counts as text, since it is held in memory. */
  async parseJson(name: string, value: string | File): Promise<unknown> {
    const subject = `The part '${name}'`;
    if (typeof value === 'string') return parseJson(value, subject);
    this.#countText(value.size);
    const bytes = Buffer.from(await value.arrayBuffer());
    return parseJson(decode(bytes, 'json', parametersOf(value.type).get('charset'), subject), subject);
  }

  async #receiveParts(): Promise<ReceivedPart[]> {
    const boundary = parametersOf(this.#ctx.get('Content-Type')).get('boundary');
    if (!boundary)
      throw malformed(
        'The Content-Type has no boundary. Leave that header out, and let the client write it.',
      );
    const parts: ReceivedPart[] = [];
    for await (const part of new MultipartParser(this.#chunks(), boundary).parts()) {
      if (parts.length === this.#maxParts) throw tooLarge(`The form has over ${this.#maxParts} parts.`);
      const info = infoOf(part);
      const isFile = info.filename !== undefined || info.type === 'application/octet-stream';
      const content = isFile
        ? await this.#files.save(this.#fileChunks(info, part.content))
        : await this.#receiveField(part.content);
      parts.push({ ...info, content });
    }
    return parts;
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    const maxBytes = this.#limits.total + this.#maxParts * FRAMING_PER_PART;
    if (Number(this.#ctx.get('Content-Length')) > maxBytes) throw this.#overTotal();
    let received = 0;
    for await (const chunk of this.#input as AsyncIterable<Buffer>) {
      received += chunk.length;
      if (received > maxBytes) throw this.#overTotal();
      yield chunk;
    }
  }

  async #receiveField(content: AsyncIterable<Buffer>): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of content) {
      this.#countText(chunk.length);
      this.#countContent(chunk.length);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  async *#fileChunks({ filename }: PartInfo, content: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const { fileSize } = this.#limits;
    // A file with no name counts from its first byte, since it may be an input that was left empty.
    const isNamed = !!filename?.bytes.length;
    if (isNamed) this.#countFile();
    let size = 0;
    for await (const chunk of content) {
      if (size === 0 && !isNamed) this.#countFile();
      size += chunk.length;
      if (size > fileSize) throw tooLarge(`A file is over the limit of ${fileSize} bytes.`);
      this.#countContent(chunk.length);
      yield chunk;
    }
  }

  #bodyOf(parts: readonly ReceivedPart[]): Record<string, unknown> {
    const formCharset = formCharsetOf(parts);
    const lists = new Map<string, unknown[]>();
    for (const part of parts) {
      const name = fieldNameOf(part, formCharset);
      checkFormKey(name);
      const value = this.#valueOf(part, name, formCharset);
      if (value !== undefined) lists.set(name, [...(lists.get(name) ?? []), value]);
    }
    return Object.fromEntries([...lists].map(([name, list]) => [name, list.length === 1 ? list[0] : list]));
  }

  #valueOf(part: ReceivedPart, name: string, formCharset: string | undefined): string | File | undefined {
    const { content, type, charset } = part;
    if (Buffer.isBuffer(content)) {
      const isJson = kindOf(type) === 'json';
      const text = decode(content, isJson ? 'json' : 'text', charset ?? formCharset, `The part '${name}'`);
      if (isJson) this.#jsonTexts.add(text);
      return text;
    }
    const filename = fileNameOf(part, formCharset);
    // A browser sends a file input that was left empty as a file with no name and no bytes.
    if (!filename && content.size === 0) return undefined;
    return new File([content], filename || 'file', { type: charset ? `${type}; charset=${charset}` : type });
  }

  #countFile(): void {
    const { files } = this.#limits;
    this.#counts.files++;
    if (this.#counts.files > files) throw tooLarge(`The form has too many files. The limit is ${files}.`);
  }

  #countText(bytes: number): void {
    const { text } = this.#limits;
    this.#counts.text += bytes;
    if (this.#counts.text > text)
      throw tooLarge(`The form's text fields are over the limit of ${text} bytes.`);
    const bodies = bufferedBodiesOf(this.#ctx);
    if (!bodies.hold(this.#ctx, bytes)) throw bodies.refusal();
  }

  #countContent(bytes: number): void {
    this.#counts.content += bytes;
    if (this.#counts.content > this.#limits.total) throw this.#overTotal();
  }

  #overTotal(): RavelError {
    return tooLarge(`The form is over the total limit of ${this.#limits.total} bytes.`);
  }
}
