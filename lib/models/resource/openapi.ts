import type { DescribedResponse, Description, JsonSchema } from '../../../decorators/doc';
import { ID } from '../definition';
import { isJson, isRequired, isText, isWide, type FieldSpec } from '../field-spec';
import { parseIncludes, type Includes } from '../include';
import { operatorsOf } from '../query/conditions';
import type { Table } from '../table';
import { writableFields } from './body';
import type { Endpoints } from './endpoints';
import type { HandlerName } from './options';
import { CONTROLS, DEFAULT_LIMIT, MOST_LIMIT, MOST_OFFSET, visibleColumns } from './query';

type Components = Record<string, JsonSchema>;

const defined = (schema: JsonSchema): JsonSchema =>
  Object.fromEntries(Object.entries(schema).filter(([, value]) => value !== undefined));

function typeSchema(spec: FieldSpec): JsonSchema {
  const { kind, min, max } = spec;
  switch (kind) {
    case 'int':
      return defined({
        type: 'integer',
        format: isWide(spec) ? 'int64' : 'int32',
        minimum: spec === ID ? 1 : min,
        maximum: max,
      });
    case 'float':
      return defined({ type: 'number', minimum: min, maximum: max });
    case 'bool':
      return { type: 'boolean' };
    case 'date':
      return { type: 'string', format: 'date-time' };
    case 'json':
      return {};
    case 'enum':
      return { type: 'string', enum: spec.values };
    case 'array':
      return defined({
        type: 'array',
        items: valueSchema(spec.item as FieldSpec),
        minItems: min,
        maxItems: max,
      });
    default:
      return defined({
        type: 'string',
        format: kind === 'email' ? kind : undefined,
        minLength: min,
        maxLength: max,
      });
  }
}

function valueSchema(spec: FieldSpec): JsonSchema {
  const schema = typeSchema(spec);
  if (!spec.optional || !schema.type) return schema;
  return { ...schema, type: [schema.type, 'null'], ...(spec.values && { enum: [...spec.values, null] }) };
}

const objectOf = (properties: [string, JsonSchema][], required: string[] = []): JsonSchema => ({
  type: 'object',
  properties: Object.fromEntries(properties),
  ...(required.length > 0 && { required }),
});

/** A row with the relations that may be included. The row itself becomes a component. */
function rowSchema(table: Table, includes: Includes, components: Components): JsonSchema {
  const { columns, computed } = table.definition;
  const visible = [...columns].filter(([, spec]) => !spec.hidden);
  const properties = [
    ...visible.map(([name, spec]): [string, JsonSchema] => [name, valueSchema(spec)]),
    ...[...computed.keys()].map((name): [string, JsonSchema] => [name, {}]),
  ];
  const component = `${table.name.replace(/(?:^|_+)([a-z])/g, (_, letter: string) => letter.toUpperCase())}Row`;
  components[component] = objectOf(
    properties,
    properties.map(([name]) => name),
  );
  const row = { $ref: `#/components/schemas/${component}` };
  const relations = [...includes].map(([name, { relation, target, below }]): [string, JsonSchema] => {
    const other = rowSchema(target, below, components);
    const isMany = relation.kind === 'hasMany' || relation.kind === 'manyToMany';
    return [name, isMany ? { type: 'array', items: other } : { anyOf: [other, { type: 'null' }] }];
  });
  return relations.length > 0 ? { allOf: [row, objectOf(relations)] } : row;
}

/** Each operator is a parameter of its own, so that `level=3` and `level[gte]=3` are both described. */
function filtersOf({ settings }: Endpoints): [string, JsonSchema][] {
  return [...visibleColumns(settings)].flatMap(([name, spec]) =>
    operatorsOf(spec).map((operator): [string, JsonSchema] => {
      const key = operator === 'eq' && !CONTROLS.includes(name) ? name : `${name}[${operator}]`;
      if (operator === 'in')
        return [key, { type: 'string', description: 'Values with commas between them.' }];
      if (operator === 'contains') return [key, spec.item ? typeSchema(spec.item) : { type: 'string' }];
      if (isJson(spec)) return [key, { type: 'string', enum: ['null'] }];
      const { type, format, enum: values } = typeSchema(spec);
      return [key, defined({ type, enum: values, format: isText(spec) ? undefined : format })];
    }),
  );
}

function bodyOf({ settings, pathKeys }: Endpoints, isPart: boolean): JsonSchema {
  const fields = [...writableFields(settings, pathKeys)];
  const required = isPart ? [] : fields.filter(([, spec]) => isRequired(spec)).map(([name]) => name);
  return objectOf(
    fields.map(([name, spec]) => [name, valueSchema(spec)]),
    required,
  );
}

const PAGING: [string, JsonSchema][] = [
  [
    'sort',
    { type: 'string', description: 'Fields with commas between them. A minus sign means descending.' },
  ],
  ['limit', { type: 'integer', minimum: 1, maximum: MOST_LIMIT, default: DEFAULT_LIMIT }],
  ['offset', { type: 'integer', minimum: 0, maximum: MOST_OFFSET }],
  ['cursor', { type: 'string', description: 'From the Link header of the page before.' }],
  ['count', { type: 'boolean', description: 'Adds X-Total-Count.' }],
];

/** What a generated handler takes and gives. */
export function describeHandler(handler: HandlerName | 'live', endpoints: Endpoints): Description {
  const { table, settings, pathKeys } = endpoints;
  const { name, definition } = table;
  const components: Components = {};
  const row = (paths: readonly string[] = []): JsonSchema =>
    rowSchema(table, parseIncludes(table, paths), components);
  const choices = `Relations with commas between them: ${settings.include.join(', ')}.`;
  const include: [string, JsonSchema][] =
    settings.include.length > 0 ? [['include', { type: 'string', description: choices }]] : [];

  const hasId = !settings.isSingle && !['getAll', 'post', 'live'].includes(handler);
  const keys = [...pathKeys, ...(hasId ? ['id'] : [])];
  const params = objectOf(
    keys.map((key) => [key, typeSchema(definition.fields.get(key) ?? ID)]),
    keys,
  );
  const described = (
    summary: string,
    responses: Record<number, DescribedResponse>,
    rest?: Description,
  ): Description => ({
    summary,
    responses,
    components,
    ...(keys.length > 0 && { params }),
    ...rest,
  });
  const invalid = { 400: { description: 'The request is invalid.' } };
  const absent = { 404: { description: 'There is no such row.' } };
  const clash = { 409: { description: 'A unique value is taken, or a key refers to no row.' } };

  switch (handler) {
    case 'getAll': {
      const headers = { Link: { type: 'string' }, 'X-Total-Count': { type: 'integer' } };
      const page = {
        description: 'A page. Link leads to the next.',
        schema: { type: 'array', items: row(settings.include) },
        headers,
      };
      return described(
        `List ${name}`,
        { 200: page, ...invalid },
        { query: objectOf([...PAGING, ...include, ...filtersOf(endpoints)]) },
      );
    }
    case 'live': {
      const description = 'The events created, updated and deleted, each with its row as JSON.';
      const stream = { description, mediaType: 'text/event-stream', schema: { type: 'string' } };
      return described(
        `Follow changes to ${name}`,
        { 200: stream, ...invalid },
        { query: objectOf(filtersOf(endpoints)) },
      );
    }
    case 'get':
      return described(
        `Read one of ${name}`,
        { 200: { schema: row(settings.include) }, ...invalid, ...absent },
        { query: objectOf(include) },
      );
    case 'post': {
      const created = { schema: row(), headers: { Location: { type: 'string' } } };
      return described(
        `Add to ${name}`,
        { 201: created, ...invalid, ...clash },
        { body: bodyOf(endpoints, false) },
      );
    }
    case 'delete': {
      const responses = {
        204: { description: 'It is deleted.' },
        ...absent,
        409: { description: 'Other rows refer to it.' },
      };
      return described(`Delete one of ${name}`, responses, { body: false });
    }
    default: {
      const summary = `${handler === 'put' ? 'Replace' : 'Change'} one of ${name}`;
      return described(
        summary,
        { 200: { schema: row() }, ...invalid, ...absent, ...clash },
        { body: bodyOf(endpoints, handler === 'patch') },
      );
    }
  }
}
