import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { UsageError } from '../../decorators/usage-error';

const ADVICE: Record<string, string> = {
  EADDRINUSE: "it is in use. Stop the other process, or choose another with PORT or the 'port' parameter",
  EACCES: 'this user may not open it. Choose one above 1023',
  EADDRNOTAVAIL: "the 'host' parameter is no address of this machine",
};

/** Opens the port, and resolves to a URL that reaches it. */
export async function openPort(server: Server, port: number, host: string | undefined): Promise<string> {
  try {
    await once(server.listen({ port, host }), 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const error = new UsageError(
      'RAVEL_PORT_UNAVAILABLE',
      `Can't listen on port ${port}: ${ADVICE[code] ?? message}.`,
      { cause },
    );
    throw Object.assign(error, { code });
  }
  const shown = host?.includes(':') ? `[${host}]` : (host ?? 'localhost');
  return `http://${shown}:${(server.address() as AddressInfo).port}`;
}
