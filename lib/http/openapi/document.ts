import type { JsonSchema } from '../../../decorators/doc';
import { UsageError } from '../../../decorators/usage-error';
import { manifestFor } from '../../core/config';
import type { Http, Route } from '../server';
import type { Kernel } from '../../core/kernel';
import { isObject } from '../schemas';
import { Components } from './components';
import { slotsOf, type Slot } from './paths';
import { parametersOf, requestBodyOf } from './request';
import { responsesOf } from './responses';
import { RouteSchemas, wordsOf } from './route-schemas';
import { factsOf, requirementsOf, type Facts } from './facts';
import { signInOperations } from './sign-in';
import type { OpenApiDocument, OpenApiInfo, Operation } from './types';

export type DocumentNeeds = Pick<Kernel, 'roots' | 'features' | 'parameters'> & { readonly http: Http };

function infoOf({ roots }: DocumentNeeds, given: OpenApiInfo): OpenApiDocument['info'] {
  if (!isObject(given) || ![given.title, given.version].every((each) => typeof (each ?? '') === 'string')) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      "app.openapi() takes text: { title: 'Shop', version: '1.0.0' }.",
    );
  }
  const { name, version } = manifestFor(...roots.folders);
  const firstText = (...values: unknown[]): string =>
    values.find((each) => typeof each === 'string') as string;
  return { title: firstText(given.title, name, 'API'), version: firstText(given.version, version, '0.0.0') };
}

/** A handler with several verbs or shapes has a number after all but its first id. */
function uniqueId(stem: string, taken: Set<string>): string {
  let id = stem;
  for (let count = 2; taken.has(id); count++) id = `${stem}${count}`;
  taken.add(id);
  return id;
}

function operationOf(slot: Slot, schemas: RouteSchemas, facts: Facts): Omit<Operation, 'operationId'> {
  const { part, status } = slot.route;
  const { summary = schemas.described.summary, description, tags, deprecated } = wordsOf(slot.route);
  return {
    summary,
    description,
    tags: [...(tags ?? [part.label().replace(/(?<=.)(?:Resource|Routes)$/, '')])],
    deprecated,
    parameters: parametersOf(slot, schemas, facts),
    requestBody: status ? undefined : requestBodyOf(slot, schemas, facts),
    responses: responsesOf(slot, schemas, facts),
  };
}

/** The document of an app's routes. `onGaps` hears of each route with a schema that was left open. */
export function buildDocument(
  needs: DocumentNeeds,
  info: OpenApiInfo = {},
  onGaps: (route: Route, gaps: string[]) => void,
): OpenApiDocument {
  const base = needs.http.publicPath('/').slice(0, -1);
  const head = { openapi: '3.1.0', info: infoOf(needs, info), servers: base ? [{ url: base }] : undefined };
  const components = new Components();
  const schemes: Record<string, JsonSchema> = {};
  const ids = new Set<string>();
  const paths: OpenApiDocument['paths'] = {};

  const isListed = (route: Route): boolean => route.status !== 501 && !wordsOf(route).hidden;
  for (const slot of slotsOf(needs.http.routes, isListed)) {
    const schemas = new RouteSchemas(slot.route, components);
    const facts = factsOf(slot, needs.features);
    const operation = {
      operationId: uniqueId(slot.route.part.label(slot.route.member ?? slot.method), ids),
      ...operationOf(slot, schemas, facts),
      security: requirementsOf(facts, schemes),
    };
    if (operation.parameters?.length === 0) delete operation.parameters;
    (paths[slot.template] ??= {})[slot.method] = operation;
    if (schemas.gaps.size > 0) onGaps(slot.route, [...schemas.gaps]);
  }
  for (const { path, method, operation } of signInOperations(needs, components)) {
    paths[path] ??= {};
    paths[path][method] ??= { ...operation, operationId: uniqueId(operation.operationId, ids) };
  }
  const document = {
    ...head,
    paths,
    components: {
      schemas: components.finish(),
      securitySchemes: Object.keys(schemes).length > 0 ? schemes : undefined,
    },
  };
  // Drops what is undefined, and shares nothing with the app's own schemas.
  return JSON.parse(JSON.stringify(document)) as OpenApiDocument;
}
