// The deployed app's cases: each is a kind of work, and the pair of apps that does it.
import { deployedWork } from './deployed-work.mjs';

/** Each pair is the settings and the database of Ravel's app, and then of the hand-written one. */
const PAIRS = {
  main: [[], []],
  variants: [[{ variants: true }], [{ variants: true }]],
  job: [[{ job: true, jobsTable: 'ravel_jobs_v1' }], [{ job: true, jobsTable: 'jobs' }]],
  rowSecurity: [
    [{ rowSecurity: true }, 'desk_secured'],
    [{ rowSecurity: true }, 'desk_secured_by_hand'],
  ],
  mysql: [
    [{}, 'desk_mysql'],
    [{}, 'desk_mysql'],
  ],
};

export const CASES = {
  get: { title: 'GET by id', work: 'get', pair: 'main' },
  list: { title: 'A list of 20', work: 'list', pair: 'main' },
  post: { title: 'POST', work: 'post', pair: 'main' },
  patch: { title: 'PATCH', work: 'patch', pair: 'main' },
  delete: { title: 'DELETE', work: 'delete', pair: 'main' },
  override: { title: 'An overridden GET by id', work: 'override', pair: 'variants' },
  include: { title: 'A list of 20 with an `include`', work: 'include', pair: 'variants' },
  session: { title: 'GET by id with a session cookie', work: 'session', pair: 'variants' },
  transaction: { title: 'A `@transaction` POST to two Models', work: 'transaction', pair: 'variants' },
  idempotent: { title: 'An `@idempotent` POST', work: 'idempotent', pair: 'variants' },
  job: { title: 'A POST whose event adds a job', work: 'job', pair: 'job' },
  'row-security': { title: 'GET by id under row security', work: 'rowSecurity', pair: 'rowSecurity' },
  'mysql-get': { title: 'MySQL: GET by id', work: 'get', pair: 'mysql' },
  'mysql-list': { title: 'MySQL: a list of 20', work: 'list', pair: 'mysql' },
  'mysql-post': { title: 'MySQL: POST', work: 'post', pair: 'mysql' },
};

/** The kinds of work, by title, and the two apps, for some cases that share a pair. */
export async function prepareCases(helpDesk, names) {
  const work = deployedWork(helpDesk);
  const cases = names.map((name) => CASES[name]);
  const [ravel, fastify] = PAIRS[cases[0].pair];
  return {
    kinds: Object.fromEntries(cases.map((each) => [each.title, work[each.work]])),
    apps: {
      Ravel: await helpDesk.app('ravel.cjs', ...ravel),
      'Fastify 5': await helpDesk.app('fastify.cjs', ...fastify),
    },
  };
}
