// What differs between Node's HTTP/1 server, its HTTP/2 server, and adapters such as serverless-http,
// which imitate Node's request and response with no connection behind them.
import { ServerResponse, type IncomingMessage } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { Socket } from 'node:net';

/** The HTTP/2 stream behind a request or response, or `undefined` under any other protocol. */
export const http2StreamOf = (
  message: IncomingMessage | ServerResponse,
): Http2ServerResponse['stream'] | undefined =>
  (message as { stream?: Http2ServerResponse['stream'] }).stream;

/** Whether Node's own parser read this request from an HTTP/1 connection. */
export const isNodeHttp1 = (req: IncomingMessage): boolean =>
  req.httpVersionMajor === 1 && req.socket instanceof Socket;

/** Whether this is Node's own HTTP/1 response, which no outer server has wrapped or given headers. */
export const isPlainResponse = (res: ServerResponse): boolean =>
  res.constructor === ServerResponse &&
  res.writeHead === ServerResponse.prototype.writeHead &&
  res.getHeaderNames().length === 0;

/** Whether the client has gone. A reset connection is destroyed a moment before its response is. */
export const isDisconnected = (res: ServerResponse): boolean =>
  res.destroyed || !!(http2StreamOf(res) ?? res.socket ?? res.req.socket)?.destroyed;

/** Calls `listener` once, as soon as the response needs no more bytes: it is complete, or the client has gone. */
export function whenOver(res: ServerResponse, listener: () => void): void {
  // A pipelined response that still waits for its turn gets no event when its connection closes.
  const connection = res.socket === null ? res.req.socket : undefined;
  if (res.writableEnded || res.destroyed || connection?.destroyed || http2StreamOf(res)?.destroyed)
    return listener();
  const onOver = (): void => {
    res.off('finish', onOver).off('close', onOver);
    connection?.off('close', onOver);
    listener();
  };
  res.on('finish', onOver).on('close', onOver);
  connection?.on('close', onOver);
}

/** Breaks off a response that has begun, in such a way that the client can tell that it is not whole. */
export function abortResponse(res: ServerResponse): void {
  const error = new Error('The response failed after it had begun.');
  // Without an error, an HTTP/2 stream would end as if it were complete.
  if (http2StreamOf(res)) return void res.destroy(error);
  const isAdapter = !!res.socket && !(res.socket instanceof Socket);
  res.destroy();
  // An adapter has no connection to cut. It waits for the response's `finish` or `error` event.
  if (isAdapter) res.on('error', () => {}).emit('error', error);
}
