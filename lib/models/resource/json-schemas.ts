import type { JsonSchema } from '../../../decorators/doc';
import { ID } from '../definition';
import { isWide, type FieldSpec } from '../field-spec';
import type { Includes } from '../read/projection';
import type { Table } from '../table';

export type Components = Record<string, JsonSchema>;

export const withoutUndefined = (schema: JsonSchema): JsonSchema =>
  Object.fromEntries(Object.entries(schema).filter(([, value]) => value !== undefined));

/** The schema of a field's values, null aside. */
export function typeSchema(spec: FieldSpec): JsonSchema {
  const { kind, min, max } = spec;
  switch (kind) {
    case 'int':
      return withoutUndefined({
        type: 'integer',
        format: isWide(spec) ? 'int64' : 'int32',
        minimum: spec === ID ? 1 : min,
        maximum: max,
      });
    case 'float':
      return withoutUndefined({ type: 'number', minimum: min, maximum: max });
    case 'bool':
      return { type: 'boolean' };
    case 'date':
      return { type: 'string', format: 'date-time' };
    case 'dateOnly':
      return { type: 'string', format: 'date' };
    case 'uuid':
      return { type: 'string', format: 'uuid' };
    case 'bigint':
      return { type: 'string', pattern: String.raw`^-?\d{1,19}$` };
    case 'decimal': {
      const { precision = 0, scale = 0 } = spec;
      const fraction = scale > 0 ? String.raw`(\.\d{1,${scale}})?` : '';
      return { type: 'string', pattern: String.raw`^-?\d{1,${Math.max(precision - scale, 1)}}${fraction}$` };
    }
    case 'json':
      return {};
    case 'enum':
      return { type: 'string', enum: spec.values };
    case 'array':
      return withoutUndefined({
        type: 'array',
        items: valueSchema(spec.item as FieldSpec),
        minItems: min,
        maxItems: max,
      });
    default:
      return withoutUndefined({
        type: 'string',
        format: kind === 'email' ? kind : undefined,
        minLength: min,
        maxLength: max,
      });
  }
}

export function valueSchema(spec: FieldSpec): JsonSchema {
  const schema = typeSchema(spec);
  if (!spec.optional || !schema.type) return schema;
  return { ...schema, type: [schema.type, 'null'], ...(spec.values && { enum: [...spec.values, null] }) };
}

export const objectOf = (properties: [string, JsonSchema][], required: string[] = []): JsonSchema => ({
  type: 'object',
  properties: Object.fromEntries(properties),
  ...(required.length > 0 && { required }),
});

/** A row with the relations that may be included. The row itself becomes a component. */
export function rowSchema(table: Table, includes: Includes, components: Components): JsonSchema {
  const { columns, computed, tenant } = table.definition;
  const visible = [...columns].filter(([, spec]) => !spec.hidden);
  const properties = [
    ...visible.map(([name, spec]): [string, JsonSchema] => [
      name,
      name === tenant ? { ...valueSchema(spec), readOnly: true } : valueSchema(spec),
    ]),
    ...[...computed.keys()].map((name): [string, JsonSchema] => [name, {}]),
  ];
  const component = `${table.name.replace(/(?:^|_+)([a-z])/g, (_, letter: string) => letter.toUpperCase())}Row`;
  components[component] = objectOf(
    properties,
    properties.map(([name]) => name),
  );
  const row = { $ref: `#/components/schemas/${component}` };
  const relations = [...includes].map(([name, { link, includes: below }]): [string, JsonSchema] => {
    const other = rowSchema(link.target, below, components);
    return [name, link.isMany ? { type: 'array', items: other } : { anyOf: [other, { type: 'null' }] }];
  });
  return relations.length > 0 ? { allOf: [row, objectOf(relations)] } : row;
}
