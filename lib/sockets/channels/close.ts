import { CLOSE_GRACE, GOING_AWAY, repeatUntil } from '../closing';
import type { Admission } from './admission';
import type { Connection, OpenChannel } from './connection';
import { closeForRetry, countersOf, cut, webSocketOf, type Engine } from './engine';

function isClosed(engine: Engine): boolean {
  const socket = webSocketOf(engine);
  return !socket || socket.readyState === socket.CLOSED;
}

/**
 * Closes each client's transport as soon as its messages have been acknowledged, and waits for the channels'
 * `disconnect` methods. Resolves to false if work was still under way at the timeout.
 */
export async function closeChannels(
  engines: ReadonlySet<Engine>,
  channels: readonly OpenChannel[],
  admissions: readonly Admission[],
  timeout: number,
): Promise<boolean> {
  const connections = (): Connection[] => channels.flatMap((channel) => [...channel.connections]);
  const idleSince = new Map<Engine, number>();
  for (const channel of channels) channel.isClosing = true;

  function closeIdle(): boolean {
    const all = connections();
    const busy = new Set(all.filter(({ isBusy }) => isBusy).map(({ client }) => client.conn));
    const now = performance.now();
    for (const engine of engines) {
      if (busy.has(engine)) continue;
      const since = idleSince.get(engine) ?? now;
      idleSince.set(engine, since);
      const isFlushed = countersOf(engine).queuedBytes === 0;
      if (isFlushed || now - since >= CLOSE_GRACE) closeForRetry(engine, GOING_AWAY);
    }
    return all.length === 0 && engines.size === 0 && !admissions.some(({ isBusy }) => isBusy);
  }

  await repeatUntil(closeIdle, timeout);
  const wasBusy = connections().some(({ isBusy }) => isBusy);
  for (const connection of connections()) connection.abandon();
  const closing = [...idleSince.keys(), ...engines];
  for (const engine of engines) closeForRetry(engine, GOING_AWAY);
  // The close frames have to reach the clients before the connections are destroyed.
  const areClosed = await repeatUntil(() => closing.every(isClosed), CLOSE_GRACE);
  if (!areClosed) closing.forEach(cut);
  return !wasBusy;
}
