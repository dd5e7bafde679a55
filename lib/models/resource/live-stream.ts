import { Readable } from 'node:stream';

/** What a reader may leave unread, beyond what its socket holds. */
export const MOST_UNREAD_BYTES = 2 * 1024 * 1024;

export interface StreamHost {
  /** Called when the response begins, which for HEAD or a failed commit it never does. */
  open(): void;
  close(): void;
  /** Cuts the connection. Ending it politely would wait for the reader. */
  cut(): void;
  /** Asks afresh whether the reader may still read. A stream without it is public. */
  readonly isAllowed: (() => Promise<boolean>) | undefined;
}

// Some proxies and clients pass nothing on until the body has begun.
const GREETING = Buffer.from(': open\n\n');

/** The body of one live response. Frames are shared between streams, and never copied. */
export class LiveStream extends Readable {
  readonly #host: StreamHost;
  #state: 'new' | 'open' | 'ended' = 'new';
  /** The frames that wait for a check of the reader. */
  #held: Buffer[] = [];
  #heldBytes = 0;
  #isChecking = false;

  constructor(host: StreamHost) {
    super();
    this.#host = host;
  }

  send(frame: Buffer): void {
    if (this.#state !== 'open') return;
    if (this.readableLength + this.#heldBytes > MOST_UNREAD_BYTES) {
      this.#stop();
      return this.#host.cut();
    }
    if (!this.#host.isAllowed) return void this.push(frame);
    this.#held.push(frame);
    this.#heldBytes += frame.length;
    if (!this.#isChecking) void this.#release(this.#host.isAllowed);
  }

  override _read(): void {
    if (this.#state !== 'new') return;
    this.#state = 'open';
    this.#host.open();
    this.push(GREETING);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#stop();
    done(error);
  }

  /** A frame goes out only after a check that began once it was there, so none follows a sign-out. */
  async #release(isAllowed: () => Promise<boolean>): Promise<void> {
    this.#isChecking = true;
    while (this.#held.length > 0) {
      const frames = this.#held.splice(0);
      const mayRead = await isAllowed().catch(() => false);
      if (this.#state !== 'open') return;
      if (!mayRead) {
        this.#stop();
        return this.readableLength > 0 ? this.#host.cut() : void this.push(null);
      }
      for (const frame of frames) {
        this.#heldBytes -= frame.length;
        this.push(frame);
      }
    }
    this.#isChecking = false;
  }

  #stop(): void {
    if (this.#state === 'open') this.#host.close();
    this.#state = 'ended';
    this.#held = [];
  }
}
