import { Cluster, Command, type Redis } from 'ioredis';
import { COMMAND_TIMEOUT } from './client';
import { subscriberOf } from './cluster-internals';

export const TICK_INTERVAL = 100;
// A late tick counts as one, so that a blocked event loop isn't taken for a silent Redis.
const MAX_SILENT_TICKS = (COMMAND_TIMEOUT - 2 * TICK_INTERVAL) / TICK_INTERVAL;

const isBlocking = (name: string): boolean =>
  Command.checkFlag('BLOCKING_COMMANDS', name) || /^wait(?:aof)?$/i.test(name);

/** After an ordinary close, the kernel would go on trying to deliver the commands that have just been failed. */
function resetSocket(socket: Redis['stream']): void {
  try {
    socket.resetAndDestroy();
  } catch {
    // Only plain TCP can be reset.
    socket.destroy();
  }
}

/**
 * Pings idle connections, and cuts a connection that stays silent after a command, which fails all its commands.
 * A timeout for each command would also fail a long pipeline that is being answered. Returns its timer.
 */
export function watch(
  client: Redis | Cluster,
  keepalive: number,
  onSilence: (error: Error) => void,
): NodeJS.Timeout {
  const seen = new WeakMap<object, { bytes: number; ticks: number }>();

  function check(node: Redis): void {
    const { stream, status } = node as Redis & { stream: Redis['stream'] | undefined };
    if (!stream || stream.destroyed || (status !== 'ready' && status !== 'connect')) return;
    const oldest = node.commandQueue.peekFront()?.command.name;
    // The negative number restarts the count of ticks when an idle connection gets a command.
    const bytes = oldest === undefined ? -1 - stream.bytesRead : stream.bytesRead;
    const last = seen.get(stream);
    const ticks = last?.bytes === bytes ? last.ticks + 1 : 0;
    seen.set(stream, { bytes, ticks });

    if (oldest === undefined) {
      const isDue = keepalive > 0 && (ticks + 1) * TICK_INTERVAL >= keepalive;
      if (isDue && status === 'ready' && node.mode !== 'monitor') node.ping().catch(() => {});
    } else if (ticks >= MAX_SILENT_TICKS && !isBlocking(oldest)) {
      onSilence(new Error(`Redis sent no reply for ${MAX_SILENT_TICKS * TICK_INTERVAL} ms.`));
      resetSocket(stream);
    }
  }

  return setInterval(() => {
    if (!(client instanceof Cluster)) return check(client);
    for (const node of client.nodes()) {
      // ioredis's subscriber retries the nodes in the pool without a pause. Connecting to a dead node removes it.
      if (node.status === 'wait') node.connect().catch(() => {});
      check(node);
    }
    const subscriber = subscriberOf(client);
    if (subscriber) check(subscriber);
  }, TICK_INTERVAL).unref();
}
