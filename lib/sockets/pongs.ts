import type { WebSocket } from 'ws';

/** While this many pongs wait for a peer to read them, its pings go unanswered. RFC 6455 allows that. */
const MOST_WAITING = 100;

/** `ws` answers every ping, so a peer that sent pings and read nothing would fill the server's memory. */
export function withBoundedPongs(Base: typeof WebSocket): typeof WebSocket {
  const waiting = new WeakMap<WebSocket, number>();
  const count = (socket: WebSocket, change: number): void =>
    void waiting.set(socket, (waiting.get(socket) ?? 0) + change);

  class BoundedWebSocket extends Base {
    override pong(data?: unknown, mask?: boolean, callback?: (error: Error) => void): void {
      if (this.bufferedAmount === 0 || !callback) return super.pong(data, mask, callback);
      if ((waiting.get(this) ?? 0) >= MOST_WAITING) return;
      count(this, 1);
      super.pong(data, mask, (error) => {
        count(this, -1);
        callback(error);
      });
    }
  }
  return BoundedWebSocket as unknown as typeof WebSocket;
}
