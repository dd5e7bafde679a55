import type { Redis } from 'ioredis';

/** An ioredis client. With no Redis set, it is answered by a store inside the process. */
export interface KeyValueStore extends Redis {
  /** A second connection, for a subscriber or a blocking command. `app.close()` ends it. */
  clone(): KeyValueStore;
}
