import { storage } from './storage';

/** Something that work reads, and whose changes can be heard, such as a Model's table. */
export interface ReadSource {
  /** Calls the listener after each committed change, in any replica and any tenant. */
  onChange(listener: () => void): void;
}

/** Tells the caller's unit of work, if it has asked, that the source is about to be read. */
export function noteRead(source: ReadSource): void {
  storage.current?.onRead?.(source);
}
