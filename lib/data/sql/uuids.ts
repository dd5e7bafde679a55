import { randomUUID } from 'node:crypto';

const MAX_IN_ONE_MILLISECOND = 0x1000;

/** Makes version 7 UUIDs (RFC 9562). Each is greater than the last, so that rows sort by id as they were made. */
export class Uuids {
  #time = 0;
  #counter = 0;

  next(): string {
    const now = Date.now();
    if (now > this.#time || ++this.#counter === MAX_IN_ONE_MILLISECOND) {
      this.#time = Math.max(now, this.#time + 1);
      this.#counter = 0;
    }
    const time = this.#time.toString(16).padStart(12, '0');
    const counter = this.#counter.toString(16).padStart(3, '0');
    // The end of a version 4 UUID has the right variant, and 62 random bits.
    return `${time.slice(0, 8)}-${time.slice(8)}-7${counter}${randomUUID().slice(18)}`;
  }
}
