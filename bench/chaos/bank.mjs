// The bank's tables, its transfers, and the audit that compares the tables with what the clients were told.
import { setTimeout as sleep } from 'node:timers/promises';

const ACCOUNTS = 1000;
/** The wait for jobs ends once no receipt has arrived for this long. */
const STALLED_AFTER = 90_000;

export async function createTables(query) {
  await query('create table accounts (id int primary key, balance bigint not null)');
  await query('create table transfers (id int not null, token varchar(36) not null)');
  await query('create table receipts (id int not null)');
  await query(`insert into accounts values ${Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, 0)`)}`);
}

export function transfersOf(count, random) {
  const account = () => random.between(0, ACCOUNTS - 1);
  const transfer = (_, id) => ({ id, from: account(), to: account(), amount: random.between(1, 500) });
  return Array.from({ length: count }, transfer);
}

/** Waits until no job is left that could still write a receipt, or until the jobs have stalled. */
export async function waitForJobs(query) {
  for (let [least, since] = [Infinity, Date.now()]; Date.now() - since < STALLED_AFTER; await sleep(250)) {
    const left = await countJobs(query, "state not in ('done', 'failed', 'cancelled')");
    if (left === 0) return;
    if (left < least) [least, since] = [left, Date.now()];
  }
}

export async function countJobs(query, condition) {
  const [{ count }] = await query(`select count(*) as count from ravel_jobs_v1 where ${condition}`);
  return Number(count);
}

function groupedById(rows) {
  const groups = new Map();
  for (const row of rows) groups.set(row.id, [...(groups.get(row.id) ?? []), row]);
  return (id) => groups.get(id) ?? [];
}

/** Counts each kind of wrong result. Every count must be 0. */
export async function audit(query, transfers, tokens) {
  const rowsOf = groupedById(await query('select id, token from transfers'));
  const receiptsOf = groupedById(await query('select id from receipts'));
  const balances = Array(ACCOUNTS).fill(0);
  for (const { from, to, amount } of transfers) {
    balances[from] -= amount;
    balances[to] += amount;
  }
  const accounts = await query('select id, balance from accounts');
  const count = (isWrong) => transfers.filter(({ id }) => isWrong(id)).length;
  const isStored = (id, token) => rowsOf(id).some((row) => row.token === token);
  return {
    'transfers lost': count((id) => rowsOf(id).length === 0),
    'transfers doubled': count((id) => rowsOf(id).length > 1),
    'responses from a run that was not committed': count(
      (id) => !tokens.get(id).every((t) => isStored(id, t)),
    ),
    'balances wrong': accounts.filter(({ id, balance }) => Number(balance) !== balances[id]).length,
    'job effects lost': count((id) => receiptsOf(id).length === 0),
    'job effects doubled': count((id) => receiptsOf(id).length > 1),
    'jobs not done': await countJobs(query, "state <> 'done'"),
  };
}
