import { createRequire } from 'node:module';
import path from 'node:path';
import { UsageError } from '../../decorators/usage-error';

/** The optional peer dependencies of this entry point. */
interface Peers {
  'socket.io': typeof import('socket.io');
  '@socket.io/redis-adapter': typeof import('@socket.io/redis-adapter');
  ws: typeof import('ws');
}

const isMissing = (error: unknown, name: string): boolean =>
  (error as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND' && String(error).includes(`'${name}'`);

/**
 * Loads a peer as this package sees it or, for a linked copy, as the app in `folder` does. `subject` begins
 * the error for a missing one.
 */
export function loadPeer<Name extends keyof Peers>(name: Name, folder: string, subject: string): Peers[Name] {
  try {
    // The names are written out, so that a bundler finds them.
    if (name === 'socket.io') return require('socket.io') as Peers[Name];
    if (name === 'ws') return require('ws') as Peers[Name];
    return require('@socket.io/redis-adapter') as Peers[Name];
  } catch (error) {
    if (!isMissing(error, name)) throw error;
  }
  try {
    return createRequire(path.join(folder, 'app.js'))(name) as Peers[Name];
  } catch (error) {
    if (!isMissing(error, name)) throw error;
    throw new UsageError(
      'RAVEL_PACKAGE_MISSING',
      `${subject} needs the package ${name}, which is not installed. Run: npm install ${name}`,
    );
  }
}
