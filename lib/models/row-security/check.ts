// Whether PostgreSQL really holds the app's database user to the policies.
import { sql } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import type { Builder } from '../../data/sql';
import { titleOf } from '../catalog';
import type { WantedTable } from '../schema/wanted';
import { createPolicySql, enableSql, POLICY_PREFIX, tableSql, type Policy } from './policy';

interface TableFacts {
  isView: boolean;
  isEnforced: boolean;
  /** The names of the permissive policies that apply to the user, as a JSON array. */
  policies: string | null;
}

const refusal = (message: string): UsageError => new UsageError('RAVEL_ROW_SECURITY', message);

async function checkUser(db: Builder): Promise<void> {
  const { rows } = await sql<{ name: string; isSuperuser: boolean }>`
    select rolname as name, rolsuper as "isSuperuser" from pg_roles
    where rolname = current_user and (rolsuper or rolbypassrls)`.execute(db);
  const [user] = rows;
  if (!user) return;
  throw refusal(
    `'row security' is on, but the database user '${user.name}' ${user.isSuperuser ? 'is a superuser' : 'has BYPASSRLS'}, and would bypass the policies. Connect as a role with NOSUPERUSER and NOBYPASSRLS, such as one made by CREATE ROLE app LOGIN.`,
  );
}

async function factsOf(db: Builder, table: WantedTable): Promise<TableFacts | undefined> {
  const { rows } = await sql<TableFacts>`
    select c.relkind = 'v' as "isView", row_security_active(c.oid) as "isEnforced",
      (select json_agg(polname order by polname)::text from pg_policy where polrelid = c.oid and polpermissive
        and exists (select from unnest(polroles) as role where case role when 0 then true else pg_has_role(role, 'usage') end)
      ) as policies
    from pg_class c where c.oid = to_regclass(${tableSql(table)})`.execute(db);
  return rows[0];
}

function checkTable(table: WantedTable, policy: Policy, { isEnforced, policies }: TableFacts): void {
  const names = JSON.parse(policies ?? '[]') as string[];
  const subject = `'row security' is on, but the table '${titleOf(table)}'`;
  // Any of Ravel's will do, because during a deployment the policy may be the next release's already.
  const hasPolicy = names.some((name) => name.startsWith(POLICY_PREFIX));
  if (!hasPolicy || !isEnforced) {
    const statements = [...(hasPolicy ? [] : [createPolicySql(table, policy)]), enableSql(table)];
    const advice = table.isManaged
      ? "Run 'ravel migrate make' and 'ravel migrate up'."
      : `Migrations leave it alone, so run this as its owner: ${statements.join('; ')}`;
    throw refusal(`${subject} ${hasPolicy ? "doesn't enforce its policy" : 'has no policy'}. ${advice}`);
  }
  const other = names.find((name) => !name.startsWith(POLICY_PREFIX));
  if (other === undefined) return;
  throw refusal(
    `${subject} also has the permissive policy '${other}', which could show other tenants' rows. Create it AS RESTRICTIVE, or for another role.`,
  );
}

/** Throws unless the policies hold. It resolves to false if a table could not be checked, because it isn't there yet. */
export async function checkRowSecurity(db: Builder, tables: readonly WantedTable[]): Promise<boolean> {
  await checkUser(db);
  let isComplete = true;
  for (const table of tables) {
    if (!table.policy) continue;
    const facts = await factsOf(db, table);
    if (!facts) isComplete = false;
    // A view can have no policy. Those of its tables apply.
    else if (!facts.isView) checkTable(table, table.policy, facts);
  }
  return isComplete;
}
