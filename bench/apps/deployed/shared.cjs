// What the deployed apps have in common.
const { randomUUID } = require('node:crypto');
const { fromProject, settings } = require('../common.cjs');

exports.ticketSchema = () => {
  const { z } = fromProject('zod');
  return z.object({
    subject: z.string().min(1).max(80),
    status: z.enum(['open', 'closed']),
    priority: z.number().int().min(1).max(5),
  });
};

/** The options that give Fastify a deadline, a request id and pino. */
exports.fastifyOptions = ({ LogController }) => ({
  handlerTimeout: 30_000,
  genReqId: () => randomUUID(),
  logger: settings.tuned ? { stream: require('pino').destination({ sync: false }) } : true,
  // Fastify would write two lines for a request. `logRequests` writes one, as Ravel does.
  logController: new LogController({ disableRequestLogging: true }),
});

exports.logRequests = (fastify) => {
  fastify.addHook('onRequest', (request, reply, done) => {
    reply.header('x-request-id', request.id);
    done();
  });
  fastify.addHook('onResponse', (request, reply, done) => {
    const { method, url, ip } = request;
    request.log.info({ method, path: url, status: reply.statusCode, ms: reply.elapsedTime, ip }, 'request');
    done();
  });
};

exports.connectRedis = () => new (fromProject('ioredis'))(settings.redis, '127.0.0.1');

exports.tokenOf = (request) => /^Bearer (\S+)$/.exec(request.headers.authorization ?? '')?.[1];
