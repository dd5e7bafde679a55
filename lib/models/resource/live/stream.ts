import type { User } from '../../../../decorators/authenticated';
import { retryDelay, retryFrame } from '../../../http/server';
import { StreamBody } from '../../../http/streams';

/** What a reader may leave unread, beyond what its socket holds. */
const MAX_UNREAD_BYTES = 2 * 1024 * 1024;

export interface StreamHost {
  readonly greeting: Buffer;
  /** Whether the user may still see the rows that the stream was opened for. */
  readonly rule: ((user: User) => boolean | Promise<boolean>) | undefined;
  /** Called when the response begins. It returns false if the stream would miss changes. */
  open(): boolean;
  close(): void;
}

/** The body of one live response. A change is serialised once, and its frame is shared between streams. */
export class LiveStream extends StreamBody {
  readonly #host: StreamHost;
  /** The frames that wait for a check of the reader. */
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  #isChecking = false;

  constructor(host: StreamHost) {
    super();
    this.#host = host;
    this.greeting = host.greeting;
    this.rule = host.rule;
  }

  send(frame: Buffer): void {
    if (!this.isOpen) return;
    if (this.readableLength + this.#pendingBytes > MAX_UNREAD_BYTES) return this.cut();
    if (!this.reader) {
      this.push(frame);
      return;
    }
    this.#pending.push(frame);
    this.#pendingBytes += frame.length;
    if (!this.#isChecking) void this.#sendPending();
  }

  /** Ends the stream, so that its reader reconnects and fetches the list again. */
  override finish(): void {
    super.finish(retryFrame(retryDelay()));
  }

  protected onOpen(): void {
    if (!this.#host.open()) this.finish();
  }

  protected onDemand(): void {}

  protected onEnd(): void {
    this.#host.close();
    this.#pending = [];
  }

  /** A frame goes out only after a check that began once the frame was there, so none follows a sign-out. */
  async #sendPending(): Promise<void> {
    this.#isChecking = true;
    while (this.#pending.length > 0) {
      let count = 0;
      const verdict = await this.reader?.check(() => {
        count = this.#pending.length;
      });
      if (!this.isOpen) return;
      if (verdict !== 'allowed') return this.finish();
      const frames = this.#pending.splice(0, count);
      const bytes = frames.length === 1 ? (frames[0] as Buffer) : Buffer.concat(frames);
      this.#pendingBytes -= bytes.length;
      this.push(bytes);
    }
    this.#isChecking = false;
  }
}
