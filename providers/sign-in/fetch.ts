import { isSafeUrl } from './options';

export const DEFAULT_TIMEOUT = 5000;
const MAX_RESPONSE_BYTES = 1024 * 1024;

/** The identity provider could not be reached, or failed. The message holds nothing that was sent or received. */
export class Outage extends Error {}

/**
 * The sign-in was refused: for example, the user gave no consent, the state is wrong, or the code was used
 * before.
 */
export class Refusal extends Error {}

async function bodyOf({ body }: Response): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_RESPONSE_BYTES) throw new Error('it sent over 1 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/**
 * Calls an identity provider, with limits on the wait and on the size of the answer. It follows no redirect.
 */
export async function callProvider(url: string, init: RequestInit, timeout: number): Promise<Response> {
  try {
    if (!isSafeUrl(url)) throw new Error('it is not https:');
    const response = await fetch(url, { ...init, redirect: 'manual', signal: AbortSignal.timeout(timeout) });
    const { status, headers } = response;
    const body = await bodyOf(response);
    if (status >= 500 || status === 429) throw new Error(`it answered ${status}`);
    return new Response(body.length > 0 ? body : null, { status, headers });
  } catch (error) {
    const { name, message, cause } = error as Error & { cause?: { code?: string } };
    const reason = name === 'TimeoutError' ? `no answer within ${timeout} ms` : (cause?.code ?? message);
    throw new Outage(`${url.split('?', 1)[0]} failed: ${reason}`);
  }
}
