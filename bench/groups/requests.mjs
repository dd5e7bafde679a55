// Requests that touch no database.
import { columnOf, compare, ratioOf } from '../lib/compare.mjs';
import { peersOf, toBestFastify } from '../lib/peers.mjs';
import * as work from '../lib/work.mjs';

export async function plain(run) {
  const { GET, POST } = await compare({ GET: work.get, POST: work.post }, peersOf(run), run);
  run.target('Plain GET, to the faster Fastify', toBestFastify(columnOf(GET, 'cpu')), 0.95);
  run.target('Plain POST, to the faster Fastify', toBestFastify(columnOf(POST, 'cpu')), 0.95);
}

export async function telemetry(run) {
  const apps = {
    Ravel: ['ravel.cjs'],
    'Ravel, traced': ['ravel.cjs', { traced: true }, work.traced],
    'Fastify 5': ['fastify.cjs'],
    'Fastify 5, @fastify/otel': ['fastify.cjs', { traced: true }, work.traced],
  };
  await compare({ 'GET, with one span for each request': work.get }, apps, run);
}

export async function features(run) {
  const { settings } = await run.services();
  const apps = {
    Plain: ['ravel.cjs'],
    'Cache hit': ['ravel.cjs', { cached: true }, work.hit],
    'With a deadline': ['ravel.cjs', { deadline: true }],
    'With auth, Redis, PostgreSQL and static files': [
      'ravel.cjs',
      { ...settings, files: true },
      work.getAfterUse,
    ],
    'With jobs, a channel and deadlines': [
      'ravel.cjs',
      { postgres: settings.postgres, background: true, deadline: true },
    ],
    '10 collections': ['ravel.cjs', { collections: 10 }],
    '1,000 collections': ['ravel.cjs', { collections: 1000 }],
  };
  const heading = 'Ravel against itself, on GET';
  const cpu = columnOf((await compare({ [heading]: work.get }, apps, run))[heading], 'cpu');
  const [bare, hit, deadline, full, background, few, many] = Object.values(cpu);
  run.target('Cache hit, to the plain GET', ratioOf(hit, bare), 1.15);
  run.target('GET with a deadline, to one without', ratioOf(deadline, bare), 1.05);
  run.target('GET in a full app, to a bare one', ratioOf(full, bare), 1.05);
  run.target('GET beside jobs, a channel and deadlines, to a bare one', ratioOf(background, bare), 1.05);
  run.target('1,000 collections, to 10', ratioOf(many, few), 1.1);
}
