import { UsageError } from '../../decorators/usage-error';
import { manifestFor } from '../config/manifest';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';
import { isObject } from '../validation/json-schema';
import { Components } from './components';
import { slotsOf, type Slot } from './paths';
import { parametersOf, requestBodyOf } from './request';
import { responsesOf } from './responses';
import { RouteSchemas, wordsOf } from './route-schemas';
import { Security, type Guard } from './security';
import type { OpenApiDocument, OpenApiInfo, Operation } from './types';

function infoOf({ roots }: Runtime, given: OpenApiInfo): OpenApiDocument['info'] {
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

/** `OrdersResource.get`. A handler with several verbs or shapes has a number after all but its first. */
function operationIdOf({ route: { part, member }, method }: Slot, taken: Set<string>): string {
  const stem = part.label(member ?? method);
  let id = stem;
  for (let count = 2; taken.has(id); count++) id = `${stem}${count}`;
  taken.add(id);
  return id;
}

function operationOf(slot: Slot, schemas: RouteSchemas, guard: Guard): Omit<Operation, 'operationId'> {
  const { part, status } = slot.route;
  const { summary = schemas.described.summary, description, tags, deprecated } = wordsOf(slot.route);
  return {
    summary,
    description,
    tags: [...(tags ?? [part.label().replace(/(?<=.)(?:Resource|Routes)$/, '')])],
    deprecated,
    parameters: parametersOf(slot, schemas),
    requestBody: status ? undefined : requestBodyOf(slot, schemas),
    responses: responsesOf(slot, schemas, guard),
    security: guard.requirements,
  };
}

/** The document of an app's routes. `onGaps` hears of each route with a schema that was left open. */
export function buildDocument(
  runtime: Runtime,
  info: OpenApiInfo = {},
  onGaps: (route: Route, gaps: string[]) => void,
): OpenApiDocument {
  const head = { openapi: '3.1.0', info: infoOf(runtime, info) };
  const components = new Components();
  const security = new Security(runtime.auth);
  const ids = new Set<string>();
  const paths: OpenApiDocument['paths'] = {};

  const isListed = (route: Route): boolean => route.status !== 501 && !wordsOf(route).hidden;
  for (const slot of slotsOf(runtime.http.routes, isListed)) {
    const schemas = new RouteSchemas(slot.route, components);
    const operation = {
      operationId: operationIdOf(slot, ids),
      ...operationOf(slot, schemas, security.guardOf(slot)),
    };
    if (operation.parameters?.length === 0) delete operation.parameters;
    (paths[slot.template] ??= {})[slot.method] = operation;
    if (schemas.gaps.size > 0) onGaps(slot.route, [...schemas.gaps]);
  }
  const document = {
    ...head,
    paths,
    components: { schemas: components.finish(), securitySchemes: security.schemes },
  };
  // Drops what is undefined, and shares nothing with the app's own schemas.
  return JSON.parse(JSON.stringify(document)) as OpenApiDocument;
}
