// Ways to bring a request to a `(req, res)` handler. Each gives a `send(method, url, { headers, body })`.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import serverlessExpress from '@codegenie/serverless-express';
import serverlessHttp from 'serverless-http';
import { afterTest } from '../../support/cleanup';
import { client } from '../../support/client';

async function listen(server) {
  afterTest(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** Sends each request as the event that Amazon's API Gateway gives a Lambda function. */
const viaLambda =
  (lambda) =>
  async (method, url, { headers = {}, body = undefined } = {}) => {
    const { pathname, searchParams } = new URL(url, 'http://app');
    const lists = (entries) => Object.fromEntries(entries.map(([name, value]) => [name, [value]]));
    const event = {
      httpMethod: method,
      path: pathname,
      headers: { ...headers },
      multiValueHeaders: lists(Object.entries(headers)),
      multiValueQueryStringParameters: lists([...searchParams]),
      body: body === undefined ? null : Buffer.from(body).toString('base64'),
      isBase64Encoded: body !== undefined,
      requestContext: { stage: 'test', identity: { sourceIp: '192.0.2.1' } },
    };
    const result = await lambda(event, {});
    const bytes = Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8');
    return { status: result.statusCode, headers: { ...result.multiValueHeaders, ...result.headers }, bytes };
  };

export const TRANSPORTS = {
  'HTTP/1.1': async (handler) => client(await listen(http.createServer(handler))).send,

  'HTTP/2': async (handler) => {
    const session = http2.connect(`http://127.0.0.1:${await listen(http2.createServer(handler))}`);
    afterTest(() => session.destroy());
    return async (method, url, { headers = {}, body = undefined } = {}) => {
      const stream = session.request(
        { ':method': method, ':path': url, ...headers },
        { endStream: body === undefined },
      );
      if (body !== undefined) stream.end(body);
      const [[head], chunks] = await Promise.all([once(stream, 'response'), stream.toArray()]);
      return {
        status: head[':status'],
        headers: Object.fromEntries(Object.entries(head)),
        bytes: Buffer.concat(chunks),
      };
    };
  },

  'serverless-http': async (handler) => viaLambda(serverlessHttp(handler, { binary: true })),

  'serverless-express': async (handler) =>
    viaLambda(
      serverlessExpress({ app: handler, binarySettings: { isBinary: true }, logSettings: { level: 'none' } }),
    ),
};

/** The request handler of a started app. */
export const handlerOf = (app) => app.callback();
