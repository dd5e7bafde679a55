import { ratioOf } from './compare.mjs';

const FASTIFY = {
  'Fastify 5': ['fastify.cjs'],
  'Fastify 5, response schemas': ['fastify.cjs', { schemas: true }],
};
const OTHERS = {
  'node:http, no routing': ['node.cjs'],
  'Hono 4': ['hono.cjs'],
  'Koa 3, @koa/router': ['koa.cjs'],
  'NestJS 12 on Fastify': ['nest.mjs'],
  'NestJS 12 on Express': ['nest.mjs', { express: true }],
};

/** The apps that serve plain requests. */
export const peersOf = ({ quick }) => ({ Ravel: ['ravel.cjs'], ...FASTIFY, ...(quick ? {} : OTHERS) });

/** Ravel's ratio to whichever Fastify did better. */
export const toBestFastify = (column) =>
  Math.max(...Object.keys(FASTIFY).map((name) => ratioOf(column.Ravel, column[name])));
