import { Cluster, type Redis } from 'ioredis';

/** How many milliseconds of revocations are kept. An old master goes on taking writes for a few seconds. */
const REVOCATION_WINDOW = 60_000;
const MAX_REVOCATIONS = 10_000;

/** Redis gives its data a new replication id when a replica is promoted, and when a server restarts. */
async function replicationIdOf(node: Redis): Promise<string> {
  const info = await node.info('replication').catch((error: Error) => {
    if (error.name !== 'ReplyError') throw error;
    return '';
  });
  // Some proxies and access rules refuse INFO. A new master then shows only by its address.
  return /^master_replid:(\w+)/m.exec(info)?.[1] ?? `${node.stream.remoteAddress}:${node.stream.remotePort}`;
}

/**
 * Makes up for the writes that a change of master loses. Redis replicates after it has answered, and in a
 * planned failover the old master also accepts writes for a moment after the new one has stopped copying them.
 */
export class Failover {
  readonly #client: Redis | Cluster;
  readonly #listeners: (() => void)[] = [];
  /** The time at which each key was revoked, the oldest first. */
  readonly #revokedAt = new Map<string, number>();
  /** The replication id of each master: one entry, or on a Cluster one for each node's address. */
  readonly #masters = new Map<string, string>();
  #isWatching = false;

  constructor(client: Redis | Cluster) {
    this.#client = client;
    if (client instanceof Cluster) client.on('refresh', () => this.#checkMasters());
  }

  /** Calls the listener whenever another master, or a restarted one, has taken over. */
  onMasterChange(listener: () => void): void {
    this.#listeners.push(listener);
    this.#watch();
  }

  /** Remembers that a key was deleted, in order to delete it again on a new master. */
  noteRevoked(key: string): void {
    const now = performance.now();
    this.#revokedAt.set(key, now);
    // Only a later revocation drops old ones, so that they outlast an outage of any length.
    for (const [oldest, at] of this.#revokedAt) {
      if (now - at < REVOCATION_WINDOW && this.#revokedAt.size <= MAX_REVOCATIONS) break;
      this.#revokedAt.delete(oldest);
    }
    this.#watch();
  }

  /** Must be called as the connection opens, before any other command is sent on it. */
  onOpen(): void {
    // This doesn't wait to learn whether the master has changed, since the very next command may read such a key.
    this.#revokeAgain();
    this.#checkMasters();
  }

  #watch(): void {
    if (this.#isWatching) return;
    this.#isWatching = true;
    this.#checkMasters();
  }

  #revokeAgain(): void {
    // If this fails the connection is reopened, and it is tried again.
    for (const key of this.#revokedAt.keys()) this.#client.del(key).catch(() => {});
  }

  #checkMasters(): void {
    const client = this.#client;
    if (!this.#isWatching || client.status !== 'ready') return;
    const isFirstCheck = this.#masters.size === 0;
    for (const node of client instanceof Cluster ? client.nodes('master') : [client]) {
      const name = node === client ? '' : `${node.options.host}:${node.options.port}`;
      const compare = (id: string): void => {
        const hasChanged = !isFirstCheck && this.#masters.get(name) !== id;
        this.#masters.set(name, id);
        if (hasChanged) this.#announceChange();
      };
      // A master that doesn't answer is asked again after the next reconnection.
      replicationIdOf(node).then(compare, () => {});
    }
  }

  #announceChange(): void {
    // A Cluster changes one of its masters without reconnecting.
    if (this.#client instanceof Cluster) this.#revokeAgain();
    for (const listener of this.#listeners) listener();
  }
}
