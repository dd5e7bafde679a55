import type { Server } from 'socket.io';
import { CLOSE_GRACE, GOING_AWAY, repeatUntil } from '../closing';
import type { Admission } from './admission';
import type { Connection, OpenChannel } from './connection';
import { closeForRetry, cut, hasQueued, webSocketOf, type Engine } from './engine';

/**
 * Closes each client's transport as soon as its messages have been acknowledged, and waits for the channels'
 * `disconnect` methods. Resolves to false if work was still under way at the timeout.
 */
export async function closeChannels(
  server: Server,
  channels: readonly OpenChannel[],
  admissions: readonly Admission[],
  timeout: number,
): Promise<boolean> {
  const engines = (): Engine[] =>
    Object.values((server.engine as unknown as { clients: Record<string, Engine> }).clients);
  const connections = (): Connection[] => channels.flatMap((channel) => [...channel.connections]);
  const idleSince = new Map<Engine, number>();
  for (const channel of channels) channel.isClosing = true;

  function closeIdle(): boolean {
    const all = connections();
    const busy = new Set(all.filter(({ isBusy }) => isBusy).map(({ client }) => client.conn));
    const now = performance.now();
    for (const engine of engines().filter((each) => !busy.has(each))) {
      if (!idleSince.has(engine)) idleSince.set(engine, now);
      const isOverdue = now - (idleSince.get(engine) as number) >= CLOSE_GRACE;
      if (isOverdue || !hasQueued(engine)) closeForRetry(engine, GOING_AWAY);
    }
    return all.length === 0 && engines().length === 0 && !admissions.some(({ isBusy }) => isBusy);
  }

  await repeatUntil(closeIdle, timeout);
  const wasBusy = connections().some(({ isBusy }) => isBusy);
  for (const connection of connections()) connection.abandon();
  for (const engine of engines()) {
    idleSince.set(engine, 0);
    closeForRetry(engine, GOING_AWAY);
  }
  // The close frames have to reach the clients before the connections are destroyed.
  const closing = [...idleSince.keys()];
  const isClosed = (engine: Engine): boolean => {
    const socket = webSocketOf(engine);
    return !socket || socket.readyState === socket.CLOSED;
  };
  if (!(await repeatUntil(() => closing.every(isClosed), CLOSE_GRACE))) closing.forEach(cut);
  return !wasBusy;
}
