import { once } from 'node:events';
import fs from 'node:fs';
import type { Server } from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import { wholeNumber, type ParameterType } from '../../core/config';
import { isSecure } from './server';

const ADVICE: Record<string, string> = {
  EADDRINUSE: "it is in use. Stop the other process, or choose another with PORT or the 'port' parameter",
  EACCES: 'this user may not open it. Choose one above 1023',
  EADDRNOTAVAIL: "the 'host' parameter is no address of this machine",
};
const SOCKET_ADVICE: Record<string, string> = {
  EADDRINUSE: 'another process listens on it, or it is a file that is no socket',
  EACCES: 'its folder is missing, or this user may not write there',
};
/** The system cuts a longer path short, and Node 20 would then listen at the wrong place. */
const MAX_SOCKET_PATH_LENGTH = process.platform === 'linux' ? 107 : 103;

const portNumber = wholeNumber(0, 65535);

/** A TCP port, or the path of a Unix socket. */
export const port: ParameterType<number | string> = {
  expected: `${portNumber.expected}, or the path of a Unix socket that starts with / or ./`,
  convert: (value) =>
    typeof value === 'string' && /^\.?\/./.test(value) ? value : portNumber.convert(value),
};

const unavailable = (place: string, reason: string, cause?: unknown): UsageError =>
  new UsageError('RAVEL_PORT_UNAVAILABLE', `Can't listen on ${place}: ${reason}.`, { cause });

async function listen(server: Server, options: net.ListenOptions): Promise<void> {
  try {
    await once(server.listen(options), 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const reason = (options.path ? SOCKET_ADVICE : ADVICE)[code] ?? message;
    throw Object.assign(unavailable(options.path ?? `port ${options.port}`, reason, cause), { code });
  }
}

/** Opens the port, and resolves to a URL that reaches it. */
export async function openPort(server: Server, port: number, host: string | undefined): Promise<string> {
  await listen(server, { port, host });
  const shown = host?.includes(':') ? `[${host}]` : (host ?? 'localhost');
  return `${isSecure(server) ? 'https' : 'http'}://${shown}:${(server.address() as net.AddressInfo).port}`;
}

/** A process that was killed leaves its socket's file behind, which would stop every later start. */
async function removeIfStale(file: string): Promise<void> {
  if (!fs.existsSync(file) || !fs.lstatSync(file).isSocket()) return;
  const probe = net.connect(file);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') fs.rmSync(file, { force: true });
  } finally {
    probe.destroy();
  }
}

/** Opens a Unix socket, whose path may start from `folder`, and resolves to its address as nginx writes it. */
export async function openSocket(server: Server, given: string, folder: string): Promise<string> {
  const file = path.resolve(folder, given);
  if (Buffer.byteLength(file) > MAX_SOCKET_PATH_LENGTH)
    throw unavailable(file, `the path of a socket has at most ${MAX_SOCKET_PATH_LENGTH} bytes`);
  await removeIfStale(file);
  await listen(server, { path: file });
  return `unix:${file}`;
}
