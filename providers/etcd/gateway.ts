// etcd serves its v3 API as JSON on its client port. Two calls of that API are all that reading a prefix
// takes, so an app needs no gRPC client. Keys and values travel in base64.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { Host } from './settings';

const MAX_BYTES = 4 * 1024 * 1024;

interface Reply {
  /** Every successful reply of etcd has a header. */
  header?: unknown;
  message?: string;
  token?: string;
  kvs?: { key: string; value?: string }[];
}

async function readBody(response: http.IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_BYTES) throw new Error('the reply is over 4 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

async function post(
  host: Host,
  path: string,
  body: object,
  signal: AbortSignal,
  token?: string,
): Promise<Reply> {
  const request = (host.origin.startsWith('https:') ? https : http).request(host.origin + path, {
    ...host.tls,
    method: 'POST',
    headers: { 'content-type': 'application/json', ...(token && { authorization: token }) },
    // The connection is not kept, since nothing is read after init().
    agent: false,
    signal,
  });
  // An error after the response has begun also fails the response's stream, and is reported from there.
  request.on('error', () => {}).end(JSON.stringify(body));
  const [response] = (await once(request, 'response')) as [http.IncomingMessage];
  const text = await readBody(response);
  let reply: Reply;
  try {
    reply = Object(JSON.parse(text)) as Reply;
  } catch {
    reply = { message: text };
  }
  if (response.statusCode === 200 && reply.header) return reply;
  if (response.statusCode === 200 || response.statusCode === 404) {
    throw new Error('it does not serve the v3 JSON API of etcd 3.4 or later (see --enable-grpc-gateway)');
  }
  throw new Error(`${String(reply.message).trim().slice(0, 200)} (status ${response.statusCode})`);
}

function decode(base64: string, what: string): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(Buffer.from(base64, 'base64'));
  } catch (cause) {
    throw new Error(`${what} is not UTF-8 text`, { cause });
  }
}

/** The values under a prefix, by the rest of their keys. The prefix must end in an ASCII character. */
export async function readPrefix(host: Host, prefix: string): Promise<Record<string, string>> {
  const signal = AbortSignal.timeout(host.timeout);
  // A range ends just before the prefix with its last character raised by one.
  const end = prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  const range = {
    key: Buffer.from(prefix).toString('base64'),
    range_end: Buffer.from(end).toString('base64'),
  };
  try {
    const session = host.credentials && (await post(host, '/v3/auth/authenticate', host.credentials, signal));
    const { kvs = [] } = await post(host, '/v3/kv/range', range, signal, session?.token);
    const entries = kvs.map(({ key, value = '' }) => {
      const name = decode(key, 'a key');
      // `echo value | etcdctl put` stores the line break too.
      return [
        name.slice(prefix.length),
        decode(value, `the value of ${name}`).replace(/\r?\n$/, ''),
      ] as const;
    });
    return Object.fromEntries(entries);
  } catch (cause) {
    throw signal.aborted ? new Error(`no answer within ${host.timeout} ms`, { cause }) : cause;
  }
}
