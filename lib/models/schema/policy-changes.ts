// Changes to the policies of row security. Only PostgreSQL runs their steps.
import { titleOf, type ActualTable, type RowSecurityState } from '../catalog';
import {
  createPolicySql,
  dropPolicySql,
  enableSql,
  POLICY_PREFIX,
  tableSql,
  type Policy,
} from '../row-security/policy';
import type { Change } from './change';
import { only, rawStatement, type Step } from './steps';
import type { MigrationSources } from './table-difference';
import type { WantedTable } from './wanted';

const NONE: RowSecurityState = { isEnabled: false, isForced: false, policies: [] };

const stepsOf = (statements: readonly string[]): Step[] =>
  statements.map((text) => only('postgres', rawStatement(text)));

const isOwn = ({ name }: Policy): boolean => name.startsWith(POLICY_PREFIX);

const restoreSql = (table: WantedTable, { isEnabled, isForced }: RowSecurityState): string =>
  `alter table ${tableSql(table)} ${isEnabled ? 'enable' : 'disable'} row level security, ${isForced ? 'force' : 'no force'} row level security`;

function setPolicy(table: WantedTable, policy: Policy, state: RowSecurityState): Change[] {
  const own = state.policies.filter(isOwn);
  const outdated = own.filter(({ name }) => name !== policy.name);
  const added = own.length === outdated.length ? [policy] : [];
  if (outdated.length + added.length === 0 && state.isEnabled && state.isForced) return [];
  const replacing = (from: readonly Policy[], to: readonly Policy[]): string[] => [
    ...from.map((each) => dropPolicySql(table, each)),
    ...to.map((each) => createPolicySql(table, each)),
  ];
  return [
    {
      effect: outdated.length > 0 ? 'alters' : 'adds',
      summary: `Keep tenants apart in ${titleOf(table)} by row security`,
      up: stepsOf([...replacing(outdated, added), enableSql(table)]),
      down: stepsOf([...replacing(added, outdated), restoreSql(table, state)]),
    },
  ];
}

function removePolicies(table: WantedTable, state: RowSecurityState): Change[] {
  const own = state.policies.filter(isOwn);
  if (own.length === 0) return [];
  // Row security stays on for the app's own policies.
  const disabling = own.length === state.policies.length ? [restoreSql(table, NONE)] : [];
  return [
    {
      // The parameter may be off only where the migration is made, so that alone removes nothing.
      effect: table.hasTenants ? 'risky' : 'alters',
      summary: `Remove row security from ${titleOf(table)}`,
      up: stepsOf([...own.map((policy) => dropPolicySql(table, policy)), ...disabling]),
      down: stepsOf([...own.map((policy) => createPolicySql(table, policy)), restoreSql(table, state)]),
    },
  ];
}

/** What a table's policies need, on PostgreSQL. `actual` is undefined for a table that is about to be made. */
export function policyChanges(table: WantedTable, actual: ActualTable | undefined): Change[] {
  if (actual?.kind === 'view') return [];
  const state = actual?.rowSecurity ?? NONE;
  return table.policy ? setPolicy(table, table.policy, state) : removePolicies(table, state);
}

/** The same for a migration that is made on another database, where only the earlier ones tell what PostgreSQL has. */
export function policyChangesAfter(table: WantedTable, earlier: MigrationSources): Change[] {
  const policies = earlier.madePolicies(table);
  const state = policies.length > 0 ? { isEnabled: true, isForced: true, policies } : NONE;
  return table.policy ? setPolicy(table, table.policy, state) : removePolicies(table, state);
}
