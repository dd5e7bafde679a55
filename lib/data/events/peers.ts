/** How often a replica says that it is there, in milliseconds. */
const BEAT_INTERVAL = 3000;
/** A replica that is silent for this many beats has crashed, or can't reach Redis. */
const SILENT_BEATS = 4;
/** The replica that was heard longest ago is forgotten first. */
const MAX_PEERS = 1000;

/** The event by which a replica says that it is there (`true`), or that it has closed in good order (`false`). */
export const PRESENCE = 'ravel.presence.v1';

interface Peer {
  /** The number of its last message. */
  sequence: number;
  /** Beats since its last message. It is undefined for a replica that isn't expected to send any. */
  silence: number | undefined;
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
    this.#timer = setInterval(() => this.#beat(), BEAT_INTERVAL).unref();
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
    this.#peers.set(sender, { sequence, silence: peer?.silence === undefined ? undefined : 0 });
    if (this.#peers.size > MAX_PEERS) this.#peers.delete(this.#peers.keys().next().value as string);
    if (peer && sequence !== peer.sequence + 1) this.#host.onMissed();
  }

  onPresence(sender: string, isThere: boolean): void {
    const peer = this.#peers.get(sender);
    if (!peer) return;
    if (!isThere) return void this.#peers.delete(sender);
    // A replica that has just started learns of this one at once, and would notice if it crashed.
    if (peer.silence === undefined && this.#timer) this.#host.send(PRESENCE, 'true');
    peer.silence = 0;
  }

  #beat(): void {
    this.#host.send(PRESENCE, 'true');
    for (const peer of this.#peers.values()) {
      if (peer.silence === undefined || ++peer.silence <= SILENT_BEATS) continue;
      // Its number is kept, so that a gap shows if it comes back.
      peer.silence = undefined;
      this.#host.onMissed();
    }
  }
}
