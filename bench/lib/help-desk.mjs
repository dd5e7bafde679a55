// The databases of the deployed app. Ravel makes the tables, and every app uses them with the same indexes.
import { startServer } from './server.mjs';

export const ORGANISATIONS = 10;
export const TICKETS = 1000;
const CROWD = 1_000_000;

/** Users and tickets are dealt to the organisations in turn, so user 3 and ticket 13 are in organisation 3. */
export const organisationOf = (id) => ((id - 1) % ORGANISATIONS) + 1;
export const tokenOf = (user) => String(user).padStart(32, 'k');
export const bearer = (user) => `authorization: Bearer ${tokenOf(user)}`;

const valuesOf = (count, row) =>
  Array.from({ length: count }, (_, index) => `(${row(index + 1)})`).join(', ');

const ROWS = [
  `insert into users ("orgId", name, token) values
    ${valuesOf(TICKETS, (id) => `${organisationOf(id)}, 'User ${id}', '${tokenOf(id)}'`)}`,
  `insert into tickets ("orgId", subject, status, priority) values
    ${valuesOf(TICKETS, (id) => `${organisationOf(id)}, 'Printer ${id} is jammed', 'open', ${(id % 5) + 1}`)}`,
  ...['Have you tried again?', 'Yes, twice.'].map(
    (text) => `insert into comments ("orgId", "ticketId", text)
      select "orgId", id, '${text}' from tickets where "orgId" <= ${ORGANISATIONS}`,
  ),
];

/** Each database's settings for Ravel, and the statements that run before and after its rows are added. */
const DATABASES = {
  desk: {
    after: [
      'create table idempotency_keys (id text primary key, fingerprint text, response text, created_at timestamptz default now())',
      'create index on idempotency_keys (created_at)',
      `create table jobs (id bigserial primary key, name text, org_id integer, payload text,
        attempts integer default 0, run_at timestamptz default now())`,
      'create index on jobs (run_at)',
    ],
  },
  desk_mysql: { dialect: 'mysql' },
  desk_alone: {},
  // The large tenant's rows come first, so a page that walked the primary key would pass them all.
  desk_crowded: {
    before: [
      `insert into tickets ("orgId", subject, status, priority)
        select ${ORGANISATIONS + 1}, 'One of many', 'open', 1 from generate_series(1, ${CROWD})`,
    ],
  },
  desk_secured: { owner: 'help_desk', settings: { rowSecurity: true } },
  desk_secured_by_hand: {
    owner: 'help_desk_by_hand',
    after: [
      'alter table tickets enable row level security, force row level security',
      `create policy own_rows on tickets using ("orgId" = nullif(current_setting('app.org', true), '')::integer)`,
    ],
  },
};

export class HelpDesk {
  #services;
  #scope;
  #made = new Map();

  /** With `scope`, Ravel's app writes its condition by hand everywhere, in place of `@tenant`. */
  constructor(services, { scope }) {
    this.#services = services;
    this.#scope = scope;
  }

  get measureCpu() {
    return this.#services.database.measureCpu;
  }

  /** An app as `compare` takes it. Its database is made at first use. */
  async app(file, settings = {}, database = 'desk') {
    if (!this.#made.has(database)) this.#made.set(database, await this.#create(database));
    const scope = file === 'ravel.cjs' && this.#scope;
    return [`deployed/${file}`, { ...this.#made.get(database), scope, ...settings }];
  }

  /** Runs a statement as the superuser. Names in it are quoted as PostgreSQL quotes them. */
  query({ dialect, adminUrl }, sql) {
    return this.#services.queryOnce(dialect, adminUrl, dialect === 'mysql' ? sql.replaceAll('"', '`') : sql);
  }

  async #create(name) {
    const { dialect = 'postgres', owner, settings, before = [], after = [] } = DATABASES[name];
    const server = await this.#services.serverFor(dialect);
    const adminUrl = server.url(name);
    const url = new URL(adminUrl);
    if (owner) {
      await server.query(`create role ${owner} login nosuperuser nobypassrls`);
      url.username = owner;
    }
    await server.query(`create database ${name} ${owner ? `owner ${owner}` : ''}`);

    const { redis } = this.#services.settings;
    const connection = { dialect, url: url.href, adminUrl, redis };
    const maker = await startServer('deployed/ravel.cjs', {
      ...connection,
      ...settings,
      scope: this.#scope,
      sync: true,
      firstRequest: 'GET /health/live',
    });
    await maker.stop();

    const analyze = dialect === 'mysql' ? 'analyze table users, tickets, comments' : 'vacuum analyze';
    for (const sql of [...before, ...ROWS, ...after, analyze]) await this.query(connection, sql);
    return { ...connection, logs: true, firstRequest: `GET /tickets?limit=1\n${bearer(1)}` };
  }
}
