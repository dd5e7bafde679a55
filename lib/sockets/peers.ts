import { requirePeer, type App } from '../core/kernel';

/** The optional peer dependencies of this entry point. */
interface Peers {
  'socket.io': typeof import('socket.io');
  '@socket.io/redis-adapter': typeof import('@socket.io/redis-adapter');
  ws: typeof import('ws');
}

/** The names are written out, so that a bundler finds them. */
function bundledCopy(name: keyof Peers): unknown {
  try {
    if (name === 'socket.io') return require('socket.io');
    if (name === 'ws') return require('ws');
    return require('@socket.io/redis-adapter');
  } catch {
    return undefined;
  }
}

export const loadPeer = <Name extends keyof Peers>(app: App, name: Name, neededBy: string): Peers[Name] =>
  requirePeer<Peers[Name]>(app, name, neededBy, () => bundledCopy(name));
