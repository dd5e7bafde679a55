import type { DescribedResponse, Description, JsonSchema } from '../../../decorators/doc';
import { isJson, isRequired, isText, type FieldSpec } from '../field-spec';
import { operatorsOf, takesList } from '../query/conditions';
import { parseIncludes } from '../read/projection';
import { writableFields } from './body';
import type { Endpoints } from './endpoints';
import {
  withoutUndefined,
  objectOf,
  rowSchema,
  typeSchema,
  valueSchema,
  type Components,
} from './json-schemas';
import type { HandlerName } from './options';
import { CONTROLS, DEFAULT_LIMIT, MAX_LIMIT, MAX_OFFSET, visibleColumns } from './query';

/** Each operator is a parameter of its own, so that `level=3` and `level[gte]=3` are both described. */
function filtersOf({ settings }: Endpoints): [string, JsonSchema][] {
  return [...visibleColumns(settings)].flatMap(([name, spec]) =>
    operatorsOf(spec).map((operator): [string, JsonSchema] => {
      const key = operator === 'eq' && !CONTROLS.includes(name) ? name : `${name}[${operator}]`;
      if (takesList(operator))
        return [key, { type: 'string', description: 'Values with commas between them.' }];
      if (operator === 'contains' || operator === 'startsWith')
        return [key, spec.item ? typeSchema(spec.item) : { type: 'string' }];
      if (isJson(spec)) return [key, { type: 'string', enum: ['null'] }];
      const { type, format, enum: values } = typeSchema(spec);
      return [key, withoutUndefined({ type, enum: values, format: isText(spec) ? undefined : format })];
    }),
  );
}

function bodyOf({ settings, pathKeys }: Endpoints, handler: HandlerName): JsonSchema {
  const fields = writableFields(settings, pathKeys, handler === 'post');
  const required =
    handler === 'patch' ? [] : fields.filter(([, spec]) => isRequired(spec)).map(([name]) => name);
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
  ['limit', { type: 'integer', minimum: 1, maximum: MAX_LIMIT, default: DEFAULT_LIMIT }],
  ['offset', { type: 'integer', minimum: 0, maximum: MAX_OFFSET }],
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
    keys.map((key) => [
      key,
      typeSchema(definition.columns.get(key === 'id' ? settings.lookup : key) as FieldSpec),
    ]),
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
  // A read may have no @transaction, which would add this.
  const unavailable = { 503: { description: 'The database or the store is busy, or down.' } };
  const absent = { 404: { description: 'There is no such row.' } };
  const clash = { 409: { description: 'A unique value is taken, or a key refers to no row.' } };
  const stale = { 412: { description: 'The row has changed since the ETag in If-Match was given.' } };
  const outside: Record<number, DescribedResponse> = settings.scope
    ? { 403: { description: 'The row would be outside what the caller may reach.' } }
    : {};
  const tagged = {
    ETag: { type: 'string', description: 'Send it in If-Match to write only to this version.' },
  };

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
        { 200: page, ...invalid, ...unavailable },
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
        { 200: { schema: row(settings.include), headers: tagged }, ...invalid, ...absent, ...unavailable },
        { query: objectOf(include) },
      );
    case 'post': {
      const created = { schema: row(), headers: { Location: { type: 'string' }, ...tagged } };
      return described(
        `Add to ${name}`,
        { 201: created, ...invalid, ...outside, ...clash },
        { body: bodyOf(endpoints, handler) },
      );
    }
    case 'delete': {
      const responses = {
        204: { description: 'It is deleted.' },
        ...absent,
        409: { description: 'Other rows refer to it.' },
        ...stale,
      };
      return described(`Delete one of ${name}`, responses, { body: false });
    }
    default: {
      const summary = `${handler === 'put' ? 'Replace' : 'Change'} one of ${name}`;
      return described(
        summary,
        { 200: { schema: row(), headers: tagged }, ...invalid, ...outside, ...absent, ...clash, ...stale },
        { body: bodyOf(endpoints, handler) },
      );
    }
  }
}
