import { sql } from 'kysely';
import type { Values } from '../../../data/sql';
import {
  BATCH_SIZE,
  type Claim,
  type ClaimRequest,
  type JobClaims,
  type JobReference,
  type Settlement,
} from './job-store';
import { referenceOf, type Run, type Sql, type SqlDatabase } from './sql-database';

const CLAIMED = sql.raw('id, version, precedence, attempts, payload, trace');

/** Splits claims into lists that share a version, so that one statement can fence each list. */
function idsByVersion(claims: readonly Claim[]): Map<number, string[]> {
  const groups = new Map<number, string[]>();
  for (const { id, version } of claims) {
    const ids = groups.get(version);
    if (ids) ids.push(id);
    else groups.set(version, [id]);
  }
  return groups;
}

/** The row is as it was before the claim. */
const claimOf = (row: Values, name: string): Claim => ({
  id: row.id as string,
  name,
  version: Number(row.version) + 1,
  priority: 0 - Number(row.precedence),
  attempt: Number(row.attempts) + 1,
  payload: row.payload as string | null,
  trace: row.trace as string | null,
});

/** Selects the ready jobs of one name that are first in line. It reads as many index entries as it gives. */
export function firstReady(database: SqlDatabase, columns: Sql, name: string, limit: number): Sql {
  return sql`
    select ${columns} from ${database.jobsBy('ravel_jobs_v1_ready')} where state = 'ready' and name = ${name}
    order by precedence, run_at, id limit ${sql.lit(limit)}`;
}

/** Claims jobs in the table, and records how they ended. Every write is conditional on the claim's version. */
export class SqlClaims implements JobClaims {
  readonly #database: SqlDatabase;
  readonly #lease: number;

  constructor(database: SqlDatabase, lease: number) {
    this.#database = database;
    this.#lease = lease;
  }

  exchange(settlements: readonly Settlement[], requests: readonly ClaimRequest[]): Promise<Claim[][]> {
    return this.#database.apart(async (run) => {
      await this.#settle(run, settlements);
      const claims = [];
      for (const request of requests) claims.push(await this.#claim(run, request));
      return claims;
    });
  }

  /** Marks the job done in the caller's transaction. It gives false if the claim is no longer current. */
  complete(claim: Claim): Promise<boolean> {
    return this.#database.join(async (run) => (await this.#end(run, [claim], this.#done)) === 1);
  }

  renew(claims: readonly Claim[]): Promise<Claim[]> {
    const database = this.#database;
    return database.apart(async (run) => {
      const versions = new Map<unknown, number>();
      for (let start = 0; start < claims.length; start += BATCH_SIZE) {
        const batch = claims.slice(start, start + BATCH_SIZE);
        const endsAt = sql`${database.now} + ${this.#lease}`;
        await run(sql`
          insert into ravel_job_leases_v1 (job_id, version, ends_at)
          values ${sql.join(batch.map(({ id, version }) => sql`(${id}, ${version}, ${endsAt})`))}
          ${database.onConflict('job_id, version', sql`ends_at = ${endsAt}`)}`);
        const { rows } = await run(
          sql`select id, version from ravel_jobs_v1 where id ${database.among(batch.map(({ id }) => id))}`,
        );
        for (const { id, version } of rows) versions.set(id, Number(version));
      }
      return claims.filter(({ id, version }) => versions.get(id) !== version);
    });
  }

  peek(name: string, limit: number): Promise<JobReference[]> {
    const query = firstReady(this.#database, sql`id, name, version, precedence`, name, limit);
    return this.#database.apart(async (run) => (await run(query)).rows.map(referenceOf), true);
  }

  get #done(): Sql {
    return sql`state = 'done', state_time = ${this.#database.now}`;
  }

  async #claim(run: Run, request: ClaimRequest): Promise<Claim[]> {
    const database = this.#database;
    const { name, limit, only, maxAttempts } = request;
    const update = sql`
      update ${database.jobsById}
      set state = 'running', version = version + 1, attempts = attempts + 1,
        max_attempts = ${maxAttempts}, state_time = ${database.now} + ${this.#lease}`;
    if (database.dialect === 'postgres' && !only) {
      // One statement does it all, and finds the locked rows again by their address, which needs no index.
      const { rows } = await run(sql`
        with claimed as (
          ${update} where ctid = any(array(${firstReady(database, sql`ctid`, name, limit)} ${database.skipLocked}))
          returning id, version - 1 as version, precedence, attempts - 1 as attempts, payload, trace, run_at)
        select ${CLAIMED} from claimed order by precedence, run_at, id`);
      return rows.map((row) => claimOf(row, name));
    }
    const claims = (await this.#lock(run, request)).map((row) => claimOf(row, name));
    if (claims.length > 0) await run(sql`${update} where id ${database.among(claims.map(({ id }) => id))}`);
    return claims;
  }

  async #lock(run: Run, { name, limit, only }: ClaimRequest): Promise<Values[]> {
    const database = this.#database;
    if (!only)
      return (await run(sql`${firstReady(database, CLAIMED, name, limit)} ${database.skipLocked}`)).rows;
    const { rows } = await run(sql`
      select state, name, ${CLAIMED} from ${database.jobsById}
      where id ${database.among(only.map(({ id }) => id))} ${database.skipLocked}`);
    const byId = new Map(rows.map((row) => [row.id, row]));
    return only.flatMap(({ id, version }) => {
      const row = byId.get(id);
      const isCurrent = row?.state === 'ready' && row.name === name && Number(row.version) === version;
      // The same message may have been delivered twice.
      return isCurrent && byId.delete(id) ? [row] : [];
    });
  }

  async #settle(run: Run, settlements: readonly Settlement[]): Promise<void> {
    const claimsIn = (wanted: Settlement['state']): Claim[] =>
      settlements.filter(({ state }) => state === wanted).map(({ claim }) => claim);
    await this.#end(run, claimsIn('done'), this.#done);
    await this.#end(run, claimsIn('ready'), sql`state = 'ready', attempts = attempts - 1`);
    for (const { claim, state, error, delay = 0 } of settlements) {
      if (state === 'done' || state === 'ready') continue;
      const time = sql`${this.#database.now} + ${delay}`;
      const runAt = state === 'scheduled' ? time : sql`run_at`;
      await this.#end(
        run,
        [claim],
        sql`state = ${state}, error = ${error}, state_time = ${time}, run_at = ${runAt}`,
      );
    }
  }

  /** Ends those of the claims that are still current, and says how many that was. */
  async #end(run: Run, claims: readonly Claim[], changes: Sql): Promise<number> {
    const database = this.#database;
    let ended = 0;
    for (const [version, ids] of idsByVersion(claims)) {
      for (let start = 0; start < ids.length; start += BATCH_SIZE) {
        const { count } = await run(sql`
          update ${database.jobsById} set ${changes}, version = version + 1
          where id ${database.among(ids.slice(start, start + BATCH_SIZE))} and version = ${version}`);
        ended += count;
      }
    }
    return ended;
  }
}
