// The setting that tells PostgreSQL the caller's tenant, and the policies that read it. Policies are stored in
// users' databases, so the setting's values must keep their meaning:
//
//   ''         no tenant            'i:7'       a tenant that is a 64-bit integer, in its usual spelling
//   '*'        all tenants          'u:<uuid>'  one that is a uuid, in lower case
//                                   't:acme'    any other
//
// The prefix lets a policy cast only what it safely can, so 'abc' or '07' matches no row of an integer column.
import { createHash } from 'node:crypto';
import { ALL_TENANTS, currentReach } from '../../security/tenancy/internal';
import type { TableName } from '../catalog';
import type { Definition } from '../definition';
import type { ColumnSpec } from '../field-spec';
import { quoted } from '../names';
import { tenantFieldOf, tenantKeysOf } from '../tenants';

export const SETTING_NAME = 'ravel.tenant';
export const ALL_TENANTS_VALUE = '*';

/** How the names of Ravel's policies begin. It holds the version of the setting's format. */
export const POLICY_PREFIX = 'ravel_tenant_v1_';

export interface Policy {
  /** It ends with a hash of the condition, since PostgreSQL doesn't give a condition back as it was written. */
  readonly name: string;
  readonly condition: string;
}

const INTEGER = /^(?:0|-?[1-9]\d{0,18})$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;

/** The setting's value for the caller. */
export function currentSettingValue(): string {
  const reach = currentReach();
  if (reach === undefined) return '';
  if (reach === ALL_TENANTS) return ALL_TENANTS_VALUE;
  const text = String(reach);
  if (INTEGER.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text)) return `i:${text}`;
  return UUID.test(text) ? `u:${text}` : `t:${text}`;
}

const SETTING = `current_setting('${SETTING_NAME}', true)`;
const IS_ALL = `${SETTING} = '${ALL_TENANTS_VALUE}'`;
const TEXT = `substr(${SETTING}, 3)`;

const castIfMarked = (prefix: string, type: string): string =>
  `case when starts_with(${SETTING}, '${prefix}') then ${TEXT}::${type} end`;

/** The caller's tenant as a value of the column's type, and the least value of that type. */
function operandsFor({ kind }: ColumnSpec): { tenant: string; least: string } {
  if (kind === 'string') return { tenant: `nullif(${TEXT}, '')`, least: "''" };
  if (kind === 'uuid')
    return { tenant: castIfMarked('u:', 'uuid'), least: "'00000000-0000-0000-0000-000000000000'::uuid" };
  return { tenant: castIfMarked('i:', 'bigint'), least: "'-9223372036854775808'::bigint" };
}

const id = (name: string): string => quoted('postgres', name);

export const tableSql = ({ schema, name }: TableName): string =>
  schema ? `${id(schema)}.${id(name)}` : id(name);

/** Each alternative tests the column. With a plain `or <is all>`, no index could find a small tenant's rows. */
function ownRowsCondition(spec: ColumnSpec): string {
  const column = id(spec.column);
  const { tenant, least } = operandsFor(spec);
  return `${column} = ${tenant} or ${column} >= case when ${IS_ALL} then ${least} end or (${column} is null and ${IS_ALL})`;
}

/** The policies of the tables that the keys lead to apply inside these subqueries. */
function pairsCondition(table: string, definitions: readonly Definition[]): string | undefined {
  const tests = tenantKeysOf(table, definitions).map(({ spec, target }) => {
    const rows = tableSql({ schema: target.schema, name: target.table });
    return `exists (select from ${rows} as ravel_row where ravel_row.${id(target.id.column)} = ${id(table)}.${id(spec.column)})`;
  });
  return tests.length > 0 ? `${IS_ALL} or (${tests.sort().join(' and ')})` : undefined;
}

/** The policy of a tenant Model's table, or of one of its join tables. Any other table has none. */
export function policyOf(table: string, definitions: readonly Definition[]): Policy | undefined {
  const definition = definitions.find((each) => each.table === table);
  const spec = definition && tenantFieldOf(definition);
  const condition = spec ? ownRowsCondition(spec) : pairsCondition(table, definitions);
  if (condition === undefined) return undefined;
  const hash = createHash('sha256').update(condition).digest('hex').slice(0, 8);
  return { name: POLICY_PREFIX + hash, condition };
}

export const createPolicySql = (table: TableName, { name, condition }: Policy): string =>
  `create policy ${id(name)} on ${tableSql(table)} using (${condition})`;

export const dropPolicySql = (table: TableName, { name }: Policy): string =>
  `drop policy if exists ${id(name)} on ${tableSql(table)}`;

/** Without `force`, the table's owner would bypass its policies. */
export const enableSql = (table: TableName): string =>
  `alter table ${tableSql(table)} enable row level security, force row level security`;
