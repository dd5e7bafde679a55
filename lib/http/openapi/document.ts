import type { JsonSchema } from '../../../decorators/doc';
import { UsageError } from '../../../decorators/usage-error';
import { manifestFor } from '../../core/config';
import type { Http, Route } from '../server';
import type { Kernel } from '../../core/kernel';
import { isObject } from '../schemas';
import { Components, uniqueName } from './components';
import { routeOperationsOf, type RouteOperation } from './paths';
import { parametersOf, requestBodyOf } from './request';
import { responsesOf } from './responses';
import { RouteSchemas, docOptionsOf } from './route-schemas';
import { factsOf, type Facts } from './facts';
import { signInOperations } from './sign-in';
import { mapValues } from './subschemas';
import type { Method, OpenApiDocument, OpenApiInfo, Operation } from './types';

export type DocumentNeeds = Pick<Kernel, 'roots' | 'features' | 'parameters'> & { readonly http: Http };

function infoOf({ roots }: DocumentNeeds, given: OpenApiInfo): OpenApiDocument['info'] {
  const isText = (value: unknown): boolean => typeof (value ?? '') === 'string';
  const isValid: boolean = isObject(given) && isText(given.title) && isText(given.version);
  if (!isValid) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      "app.openapi() takes text: { title: 'Shop', version: '1.0.0' }.",
    );
  }
  const { name, version } = manifestFor(...roots.folders);
  return {
    title: given.title ?? (typeof name === 'string' ? name : 'API'),
    version: given.version ?? (typeof version === 'string' ? version : '0.0.0'),
  };
}

function operationOf(source: RouteOperation, schemas: RouteSchemas, facts: Facts): Operation {
  const { part, member, status } = source.route;
  const { summary = schemas.described.summary, description, tags, deprecated } = docOptionsOf(source.route);
  const parameters = parametersOf(source, schemas, facts);
  return {
    operationId: part.label(member ?? source.method),
    summary,
    description,
    tags: [...(tags ?? [part.label().replace(/(?<=.)(?:Resource|Routes)$/, '')])],
    deprecated,
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: status ? undefined : requestBodyOf(source, schemas, facts),
    responses: responsesOf(source, schemas, facts),
    security: facts.security?.map((schemes) => mapValues(schemes, () => [])),
  };
}

/** The document of an app's routes. `onGaps` is called for each route with a schema that has no full JSON Schema. */
export function buildDocument(
  needs: DocumentNeeds,
  info: OpenApiInfo = {},
  onGaps: (route: Route, gaps: string[]) => void,
): OpenApiDocument {
  const checkedInfo = infoOf(needs, info);
  const components = new Components();
  const securitySchemes: Record<string, JsonSchema> = {};
  const paths: OpenApiDocument['paths'] = {};
  const ids = new Set<string>();

  function add(path: string, method: Method, operation: Operation): void {
    // A handler with several verbs or paths gives several operations, and their ids must differ.
    const operationId = uniqueName(operation.operationId, ids);
    ids.add(operationId);
    paths[path] ??= {};
    paths[path][method] ??= { ...operation, operationId };
  }

  const isListed = (route: Route): boolean => route.status !== 501 && !docOptionsOf(route).hidden;
  for (const source of routeOperationsOf(needs.http.routes, isListed)) {
    const schemas = new RouteSchemas(source.route, components);
    const facts = factsOf(source, needs.features);
    add(source.template, source.method, operationOf(source, schemas, facts));
    Object.assign(securitySchemes, ...(facts.security ?? []));
    if (schemas.gaps.size > 0) onGaps(source.route, [...schemas.gaps]);
  }
  for (const { path, method, operation } of signInOperations(needs, components)) add(path, method, operation);

  const basePath = needs.http.publicPath('/').slice(0, -1);
  const document = {
    openapi: '3.1.0',
    info: checkedInfo,
    servers: basePath ? [{ url: basePath }] : undefined,
    paths,
    components: {
      schemas: components.finish(),
      securitySchemes: Object.keys(securitySchemes).length > 0 ? securitySchemes : undefined,
    },
  };
  // The copy has no undefined values, and shares no object with the app's own schemas.
  return JSON.parse(JSON.stringify(document)) as OpenApiDocument;
}
