/** How often a replica says that it is there, in milliseconds. */
const HEARTBEAT_INTERVAL = 3000;
/** A replica that is silent for this many heartbeats has crashed, or can't reach Redis. */
const MAX_MISSED_HEARTBEATS = 4;
/** The replica that was heard longest ago is forgotten first. */
const MAX_PEERS = 1000;

/** The event by which a replica says that it is there (`true`), or that it has closed in good order (`false`). */
export const PRESENCE = 'ravel.presence.v1';

interface Peer {
  /** The number of its last message. */
  sequence: number;
  /** Heartbeats since its last message. It is undefined for a replica that isn't expected to send any. */
  missedHeartbeats: number | undefined;
}

export interface PeersHost {
  send(name: string, json: string): void;
  onMissed(): void;
}

/**
 * Finds out that events of another replica were lost, where that replica can't say so itself: one of its
 * numbered messages didn't arrive, or it fell silent, perhaps between a commit and the commit's events.
 */
export class Peers {
  readonly #host: PeersHost;
  readonly #peers = new Map<string, Peer>();
  #timer: NodeJS.Timeout | undefined;

  constructor(host: PeersHost) {
    this.#host = host;
  }

  get isStarted(): boolean {
    return this.#timer !== undefined;
  }

  start(): void {
    this.#timer = setInterval(() => this.#heartbeat(), HEARTBEAT_INTERVAL).unref();
    this.#host.send(PRESENCE, 'true');
  }

  stop(): void {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#host.send(PRESENCE, 'false');
  }

  onMessage(sender: string, sequence: number): void {
    const peer = this.#peers.get(sender);
    this.#peers.delete(sender);
    this.#peers.set(sender, {
      sequence,
      missedHeartbeats: peer?.missedHeartbeats === undefined ? undefined : 0,
    });
    if (this.#peers.size > MAX_PEERS) this.#peers.delete(this.#peers.keys().next().value as string);
    if (peer && sequence !== peer.sequence + 1) this.#host.onMissed();
  }

  onPresence(sender: string, isRunning: boolean): void {
    const peer = this.#peers.get(sender);
    if (!peer) return;
    if (!isRunning) {
      this.#peers.delete(sender);
      return;
    }
    // A replica that has just started learns of this one at once, and would notice if it crashed.
    if (peer.missedHeartbeats === undefined && this.#timer) this.#host.send(PRESENCE, 'true');
    peer.missedHeartbeats = 0;
  }

  #heartbeat(): void {
    this.#host.send(PRESENCE, 'true');
    for (const peer of this.#peers.values()) {
      if (peer.missedHeartbeats === undefined) continue;
      peer.missedHeartbeats++;
      if (peer.missedHeartbeats <= MAX_MISSED_HEARTBEATS) continue;
      // Its number is kept, so that a gap shows if it comes back.
      peer.missedHeartbeats = undefined;
      this.#host.onMissed();
    }
  }
}
