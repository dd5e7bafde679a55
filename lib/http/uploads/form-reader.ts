import type { Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import type { Context } from '../../../decorators/context';
import type { UploadLimits } from '../../../decorators/multipart';
import { ApplicationError, RavelError } from '../../core/errors';
import { bufferedBodiesOf } from '../server';
import type { TemporaryFiles } from './temporary-files';

/** A form has fewer parts than this, unless its route allows so many files that it needs more. */
const TOO_MANY_PARTS = 1000;
/** The bytes allowed for each part's boundary and headers, on average. They are beyond the `total`. */
const FRAMING_PER_PART = 1024;

/** A route's limits. `text` bounds all fields together, since they are held in memory. */
export type FormLimits = UploadLimits & { readonly text: number };

type FormEntry = readonly [name: string, value: string | File];
/** A form's parts in the order they were sent. */
export type FormEntries = readonly FormEntry[];

const broken = (message: string, cause?: unknown): RavelError =>
  new ApplicationError.IllegalValue(message, { cause });
const tooLarge = (message: string): RavelError => new RavelError(message, 413);

/** Busboy has dropped the folders. Browsers write a quotation mark as %22. */
const cleanName = (name = ''): string =>
  name
    .replace(/\p{Cc}/gu, '')
    .replaceAll('%22', '"')
    .replace(/^\.\.?$/, '');

function storageFailure(cause: unknown): unknown {
  const { code } = cause as NodeJS.ErrnoException;
  if (code !== 'ENOSPC' && code !== 'EDQUOT') return cause;
  return new RavelError('The server has no room for the upload. Try again later.', 507, { cause });
}

/**
 * Reads one multipart body. Busboy cuts a part that is over its limits without failing, so sizes are counted
 * here, and the first failure ends the whole read.
 */
export class FormReader {
  readonly #ctx: Context;
  readonly #limits: FormLimits;
  readonly #files: TemporaryFiles;
  readonly #mostParts: number;
  /** One for each part. A file input that was left empty gives `undefined`. */
  readonly #entries: Promise<FormEntry | undefined>[] = [];
  readonly #streams: Readable[] = [];
  readonly #counts = { files: 0, content: 0, text: 0, received: 0 };
  #hasFailed = false;
  #onFailure: (error: unknown) => void = () => {};

  constructor(ctx: Context, limits: FormLimits, files: TemporaryFiles) {
    this.#ctx = ctx;
    this.#limits = limits;
    this.#files = files;
    this.#mostParts = Math.max(TOO_MANY_PARTS - 1, 2 * limits.files);
  }

  /** Resolves once every file is on disk, whole. */
  async read(): Promise<FormEntries> {
    const { req } = this.#ctx;
    const mostBytes = this.#limits.total + this.#mostParts * FRAMING_PER_PART;
    if (Number(req.headers['content-length']) > mostBytes) throw this.#overTotal();
    const parser = this.#createParser();
    const onData = (chunk: Buffer): void => {
      if ((this.#counts.received += chunk.length) > mostBytes) return this.#fail(this.#overTotal());
      try {
        if (!parser.write(chunk)) req.pause();
      } catch (cause) {
        this.#fail(broken('The body is not valid multipart/form-data.', cause));
      }
    };
    const onEnd = (): void => void parser.end();
    const onClose = (): void => {
      if (!req.readableEnded) this.#fail(broken('The client hung up before the body was complete.'));
    };
    try {
      const entries = await new Promise<(FormEntry | undefined)[]>((resolve, reject) => {
        this.#onFailure = reject;
        parser
          .on('drain', () => req.resume())
          .on('finish', () => void Promise.all(this.#entries).then(resolve));
        req.on('data', onData).on('end', onEnd).on('close', onClose).resume();
        if (req.destroyed) onClose();
      });
      return entries.filter((entry) => entry !== undefined);
    } finally {
      // Whatever still arrives is discarded, or the client would never get to read the answer.
      req.off('data', onData).off('end', onEnd).off('close', onClose).resume();
    }
  }

  /** Gives up, if the body is still being read. */
  cancel(): void {
    this.#fail(broken('The response ended before the body was complete.'));
  }

  /** Ends the read. Only the first failure counts. */
  #fail(error: unknown): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.#onFailure(error);
    for (const stream of this.#streams) stream.destroy();
  }

  #createParser(): BusboyInstance {
    let parser;
    try {
      parser = new Busboy({
        headers: { 'content-type': this.#ctx.get('Content-Type') },
        limits: { parts: this.#mostParts, fieldSize: this.#limits.text },
      });
    } catch (cause) {
      throw broken(
        'The Content-Type has no boundary. Leave that header out, and let the client write it.',
        cause,
      );
    }
    return parser
      .on('field', (name, value, _isNameCut, isCut) => this.#take(() => this.#field(name, value, isCut)))
      .on('file', (name, stream, filename, _encoding, type) => {
        // Busboy reports a cut-off body on the parser too.
        this.#streams.push(stream.on('error', () => {}));
        this.#take(() => this.#file(name, stream, cleanName(filename), type));
      })
      .on('partsLimit', () => this.#fail(tooLarge(`The form has over ${this.#mostParts} parts.`)))
      .on('error', (cause) =>
        this.#fail(
          broken(
            'The multipart body is cut off, or has another boundary than its Content-Type names.',
            cause,
          ),
        ),
      );
  }

  #take(read: () => FormEntry | Promise<FormEntry | undefined>): void {
    if (this.#hasFailed) return;
    const entry = (async () => read())().catch((error: unknown) => void this.#fail(storageFailure(error)));
    this.#entries.push(entry);
  }

  #field(name: string, value: string, isCut: boolean): FormEntry {
    checkName(name);
    const size = Buffer.byteLength(value);
    const { text } = this.#limits;
    if (isCut || (this.#counts.text += size) > text)
      throw tooLarge(`The form's text fields are over the limit of ${text} bytes.`);
    this.#countContent(size);
    const bodies = bufferedBodiesOf(this.#ctx);
    if (!bodies.hold(this.#ctx, size)) throw bodies.refusal();
    return [name, value];
  }

  async #file(
    name: string,
    stream: Readable,
    filename: string,
    type: string,
  ): Promise<FormEntry | undefined> {
    checkName(name);
    if (filename) this.#countFile();
    const blob = await this.#files.save(this.#withinLimits(stream, !!filename));
    // A browser sends a file input that was left empty as a file with no name and no bytes.
    if (!filename && blob.size === 0) return undefined;
    return [name, new File([blob], filename || 'file', { type })];
  }

  async *#withinLimits(stream: Readable, isCounted: boolean): AsyncGenerator<Buffer> {
    const { fileSize } = this.#limits;
    let size = 0;
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      if (size === 0 && !isCounted) this.#countFile();
      if ((size += chunk.length) > fileSize) throw tooLarge(`A file is over the limit of ${fileSize} bytes.`);
      this.#countContent(chunk.length);
      yield chunk;
    }
  }

  #countFile(): void {
    const { files } = this.#limits;
    if (++this.#counts.files > files) throw tooLarge(`The form has too many files. The limit is ${files}.`);
  }

  #countContent(bytes: number): void {
    if ((this.#counts.content += bytes) > this.#limits.total) throw this.#overTotal();
  }

  #overTotal(): RavelError {
    return tooLarge(`The form is over the total limit of ${this.#limits.total} bytes.`);
  }
}

function checkName(name: string | undefined): void {
  if (name === undefined) throw broken('A part of the form has no name.');
  if (/(?:^|[[.])__proto__(?:$|[[\].])/.test(name)) throw broken('The body has a __proto__ key.');
}
