// `@idempotent` on a socket message. Its answer is stored as JSON, with any bytes in it as base64.
import { createHash, randomUUID } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { BaseInvocation, Endpoint } from '../../core/kernel';
import { withSortedKeys } from './canonical-json';
import type { StoredAnswer } from './key-row';
import type { Protocol } from './protocol';

interface Message extends BaseInvocation {
  readonly client: { readonly handshake: { headers: IncomingHttpHeaders; auth: { token?: unknown } } };
}

interface Head {
  /** Bytes are stored as an object with this one key. It is random, so that no answer's own data has it. */
  readonly bytesKey: string;
}

function encodeAnswer(value: unknown): StoredAnswer<Head> {
  const bytesKey = randomUUID();
  // The replacer's second argument has been through `toJSON`, which hides that it was a Buffer.
  function replacer(this: Record<string, unknown>, key: string, converted: unknown): unknown {
    const original = this[key];
    const bytes = original instanceof ArrayBuffer ? Buffer.from(original) : original;
    return Buffer.isBuffer(bytes) ? { [bytesKey]: bytes.toString('base64') } : converted;
  }
  return { head: { bytesKey }, body: Buffer.from(JSON.stringify(value, replacer) ?? '') };
}

function decodeAnswer({ head, body }: StoredAnswer<Head>): unknown {
  if (body.length === 0) return undefined;
  return JSON.parse(body.toString(), (_, value: unknown) => {
    const base64 = (value as Record<string, string> | null)?.[head.bytesKey];
    return base64 === undefined ? value : Buffer.from(base64, 'base64');
  });
}

export function messageProtocol({ transport }: Endpoint): Protocol<Message> {
  return {
    mayWrite: () => true,
    header({ client: { handshake } }, name) {
      // A browser can't set a WebSocket's headers, so it sends its token in `auth`.
      const token = name === 'authorization' ? handshake.auth.token : undefined;
      return typeof token === 'string' && token !== '' ? token : handshake.headers[name]?.toString();
    },
    host({ client }) {
      const { headers } = client.handshake;
      // A proxy may send one Host for all the names that it serves.
      return [headers.host, headers['x-forwarded-host']].join();
    },
    fingerprint({ data }) {
      const text = JSON.stringify([data], (_, value: unknown) => withSortedKeys(value));
      const hash = createHash('sha256').update(text).digest('hex');
      return { exact: hash, canonical: hash };
    },
    startRecording: (ctx) => () => {
      // This also turns the result into the plain data that is sent.
      transport.checkResult?.(ctx);
      return encodeAnswer(ctx.body);
    },
    replay(ctx, answer) {
      ctx.body = decodeAnswer(answer as StoredAnswer<Head>);
    },
  };
}
