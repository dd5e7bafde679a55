// Requests that go to PostgreSQL.
import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { compare, ratioOf } from '../lib/compare.mjs';
import { productWork } from '../lib/product-work.mjs';
import { appFile } from '../lib/server.mjs';
import * as work from '../lib/work.mjs';

const MODEL_TARGETS = { 'GET by id': 1.1, 'A list of 20': 1.1, POST: 1.1, PATCH: 1.25, DELETE: 1.25 };

function generatePrismaClient() {
  const prisma = path.join(import.meta.dirname, '../node_modules/.bin/prisma');
  // The variable keeps Prisma's command line from calling its makers' server.
  execFileSync(prisma, ['generate', '--schema', appFile('prisma/schema.prisma')], {
    env: { ...process.env, CHECKPOINT_DISABLE: '1' },
    stdio: 'pipe',
  });
}

export async function transaction(run) {
  const { settings, database } = await run.services();
  const { postgres } = settings;
  const apps = { Ravel: ['ravel.cjs', { postgres }], 'Fastify 5': ['fastify.cjs', { postgres }] };
  const [cpu] = await compare({ 'A validated POST in a transaction': work.stored }, apps, {
    ...run,
    database,
  });
  run.target('Validated POST in a transaction, to Fastify', ratioOf(cpu.Ravel, cpu['Fastify 5']), 1);
}

export async function models(run) {
  const { settings, database } = await run.services();
  const { postgres } = settings;
  const apps = {
    Ravel: ['ravel.cjs', { postgres, products: true }],
    'Fastify 5': ['fastify.cjs', { postgres, products: 'pg' }],
  };
  if (!run.quick) {
    generatePrismaClient();
    apps['Fastify 5, Drizzle'] = ['fastify.cjs', { postgres, products: 'drizzle' }];
    apps['Fastify 5, Prisma'] = ['fastify.cjs', { postgres, products: 'prisma' }];
  }
  const kinds = await productWork(database);
  const results = await compare(kinds, apps, { ...run, database });
  Object.keys(kinds).forEach((name, at) =>
    run.target(
      `ModelResource: ${name}, to Fastify`,
      ratioOf(results[at].Ravel, results[at]['Fastify 5']),
      MODEL_TARGETS[name],
    ),
  );
}
