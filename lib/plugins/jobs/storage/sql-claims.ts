import { sql } from 'kysely';
import type { Values } from './sql-types';
import {
  BATCH_SIZE,
  ENCODED_CRASH,
  type Claim,
  type ClaimRequest,
  type JobClaims,
  type JobReference,
  type Settlement,
} from './job-store';
import { referenceOf, TIME_OFFSET, type Run, type Sql, type SqlDatabase } from './sql-database';

const IS_SUSPECT = sql`(error is not null and error = ${sql.lit(ENCODED_CRASH)})`;
const CLAIMED = sql`id, name, version, precedence, run_at, attempts, payload, trace, ${IS_SUSPECT} as is_suspect`;

const isSuspect = (row: Values): boolean => !!Number(row.is_suspect);

const inClaimOrder = (a: Values, b: Values): number =>
  Number(a.precedence) - Number(b.precedence) ||
  Number(a.run_at) - Number(b.run_at) ||
  ((a.id as string) < (b.id as string) ? -1 : 1);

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
const claimOf = (row: Values): Claim => ({
  ...referenceOf(row),
  version: Number(row.version) + 1,
  attempt: Number(row.attempts) + 1,
  isSuspect: isSuspect(row),
  payload: row.payload as string | null,
  trace: row.trace as string | null,
});

/** Claims jobs in the table, and records how they ended. Every write is conditional on the claim's version. */
export class SqlClaims implements JobClaims {
  readonly #database: SqlDatabase;
  readonly #lease: number;

  constructor(database: SqlDatabase, lease: number) {
    this.#database = database;
    this.#lease = lease;
  }

  exchange(
    settlements: readonly Settlement[],
    requests: readonly ClaimRequest[],
    allowsSuspect: boolean,
  ): Promise<Claim[][]> {
    return this.#database.separately(async (run) => {
      await this.#settle(run, settlements);
      const claims: Claim[][] = [];
      let hasSuspect = false;
      for (const request of requests) {
        const claimed = await this.#claim(run, request, allowsSuspect && !hasSuspect);
        hasSuspect ||= claimed.some((claim) => claim.isSuspect);
        claims.push(claimed);
      }
      return claims;
    });
  }

  /** Marks the job done in the caller's transaction. It gives false if the claim is no longer current. */
  complete(claim: Claim): Promise<boolean> {
    return this.#database.write(async (run) => (await this.#end(run, [claim], this.#done)) === 1);
  }

  renew(claims: readonly Claim[]): Promise<Claim[]> {
    const database = this.#database;
    return database.separately(async (run) => {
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
    const query = this.#database.firstReady(sql`id, name, version, precedence`, name, limit);
    return this.#database.separately(async (run) => (await run(query)).rows.map(referenceOf), {
      readOnly: true,
    });
  }

  get #done(): Sql {
    return sql`state = 'done', state_time = ${this.#database.now}`;
  }

  async #claim(run: Run, request: ClaimRequest, allowsSuspect: boolean): Promise<Claim[]> {
    const database = this.#database;
    const { names, limit, only, maxAttempts } = request;
    const update = sql`
      update ${database.jobsById}
      set state = 'running', version = version + 1, attempts = attempts + 1,
        max_attempts = ${maxAttempts}, state_time = ${database.now} + ${this.#lease} + ${TIME_OFFSET}`;
    const lockFirst = (columns: Sql, name: string): Sql => {
      const condition = allowsSuspect ? undefined : sql`not ${IS_SUSPECT}`;
      return sql`${database.firstReady(columns, name, limit, condition)} ${database.skipLocked}`;
    };

    if (database.dialect === 'postgres' && !only && names.length === 1) {
      // One statement does it all, and finds the locked rows again by their address, which needs no index.
      const { rows } = await run(sql`
        with locked as (${lockFirst(sql`ctid as address, ${IS_SUSPECT} as is_suspect`, names[0] as string)})
        ${update} where ctid = any(array(
          select address from locked where not is_suspect
          union all (select address from locked where is_suspect limit 1)))
        returning id, name, version - 1 as version, precedence, run_at, attempts - 1 as attempts, payload, trace,
          ${IS_SUSPECT} as is_suspect`);
      return rows.sort(inClaimOrder).map(claimOf);
    }

    let rows: Values[] = [];
    if (only) rows = await this.#lockDelivered(run, only);
    else for (const name of names) rows.push(...(await run(lockFirst(CLAIMED, name))).rows);
    rows.sort(inClaimOrder);
    const allowedSuspect = allowsSuspect ? rows.find(isSuspect) : undefined;
    const claims = rows
      .filter((row) => !isSuspect(row) || row === allowedSuspect)
      .slice(0, limit)
      .map(claimOf);
    if (claims.length > 0) await run(sql`${update} where id ${database.among(claims.map(({ id }) => id))}`);
    return claims;
  }

  /** Locks those of the jobs that are still ready, and at the version that was delivered. */
  async #lockDelivered(run: Run, jobs: readonly JobReference[]): Promise<Values[]> {
    const database = this.#database;
    const { rows } = await run(sql`
      select state, ${CLAIMED} from ${database.jobsById}
      where id ${database.among(jobs.map(({ id }) => id))} ${database.skipLocked}`);
    const keyOf = ({ id, version, name }: JobReference): string => `${id} ${version} ${name}`;
    const delivered = new Set(jobs.map(keyOf));
    return rows.filter((row) => row.state === 'ready' && delivered.has(keyOf(referenceOf(row))));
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
      const stateTime = state === 'scheduled' ? sql`${time} + ${TIME_OFFSET}` : time;
      await this.#end(
        run,
        [claim],
        sql`state = ${state}, error = ${error}, state_time = ${stateTime}, run_at = ${runAt}`,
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
