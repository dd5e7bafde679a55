import { usesOf } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { BASE_PATH, type Part } from '../../core/container';
import { joinPaths } from '../../http/server';
import type { Endpoint, Transport } from '../../core/kernel';
import { WEBSOCKET } from '../annotations';

/** One path of a `@websocket` method. Its handshake is a GET, which is how the steps of routes see it. */
export interface WebSocketEndpoint extends Endpoint {
  readonly verb: 'GET';
  readonly path: string;
  readonly member: string | symbol;
}

const HANDSHAKE: Transport = { kind: 'WebSocket', traits: ['caller', 'request'] };

/** The WebSockets of constructed Routes or a Resource. */
export function webSocketsOf(part: Part): WebSocketEndpoint[] {
  const base = part.instance?.[BASE_PATH];
  // The HTTP feature reports a class that has no base path.
  if (typeof base !== 'string') return [];
  const endpoints = new Map<string, WebSocketEndpoint>();
  for (const { member, value } of usesOf(WEBSOCKET, part.decorations)) {
    if (member === undefined) continue;
    if (part.on(member).some(({ annotation }) => annotation.name === 'mapping')) {
      throw new UsageError(
        'RAVEL_DECORATOR_MISPLACED',
        `${part.where(member)} has both @websocket and @mapping, which call it with different arguments. Use two methods.`,
      );
    }
    const path = joinPaths(part.prefix, base, value);
    // An override that repeats its parent's @websocket is still one endpoint.
    endpoints.set(`${path} ${String(member)}`, {
      transport: HANDSHAKE,
      name: `WS ${path}`,
      verb: 'GET',
      path,
      part,
      member,
      decorations: [...part.on(undefined), ...part.on(member)],
      steps: [],
    });
  }
  return [...endpoints.values()];
}
