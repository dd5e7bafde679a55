import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { send } from '@fastify/send';

/** Serves the built site on loopback alone. VitePress's own preview listens on every interface. */
export async function serveSite(port) {
  const root = path.join(import.meta.dirname, 'dist');
  const server = http.createServer(async (request, response) => {
    const { statusCode, headers, stream } = await send(request, request.url.split('?')[0], { root });
    stream.pipe(response.writeHead(statusCode, headers));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { server, origin: `http://127.0.0.1:${server.address().port}` };
}
