import { openAsBlob } from 'node:fs';
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';

/** The files of one request. They are in a folder of their own, which only this user can read. */
export class TemporaryFiles {
  readonly #writes: Promise<unknown>[] = [];
  #folder: Promise<string> | undefined;
  #removal: Promise<void> | undefined;

  /** Writes the chunks to a file, and gives a Blob that reads from it. With no chunk, no file is made. */
  save(chunks: AsyncIterable<Buffer>): Promise<Blob> {
    // The name is a number, so that nothing from the client reaches the file system.
    const writing = this.#write(String(this.#writes.length), chunks);
    this.#writes.push(writing);
    return writing;
  }

  /** Deletes the files, once the writes under way have ended. */
  remove(): Promise<void> {
    this.#removal ??= this.#removeFolder();
    return this.#removal;
  }

  async #removeFolder(): Promise<void> {
    await Promise.allSettled(this.#writes);
    const folder = await this.#folder?.catch(() => undefined);
    if (folder) await fs.rm(folder, { recursive: true, force: true, maxRetries: 2 });
  }

  async #write(name: string, chunks: AsyncIterable<Buffer>): Promise<Blob> {
    let file = '';
    let handle: fs.FileHandle | undefined;
    try {
      for await (const chunk of chunks) {
        if (!handle) {
          this.#folder ??= fs.mkdtemp(path.join(os.tmpdir(), 'ravel-upload-'));
          file = path.join(await this.#folder, name);
          handle = await fs.open(file, 'ax', 0o600);
        }
        await handle.appendFile(chunk);
      }
    } finally {
      await handle?.close();
    }
    return handle ? openAsBlob(file) : new Blob([]);
  }
}
