import { lastOf, usesOf, type Annotation } from '../../../decorators/metadata';
import {
  EXTENSION,
  hasTrait,
  type Endpoint,
  type Extension,
  type Feature,
  type Handler,
  type OperationFacts,
} from '../../core/kernel';
import { withValues } from '../../core/unit-of-work';
import { valuesWith } from './current-tenant';
import { TenantResolver, type Resolve } from './resolve';

/** An app gets the feature once one of its classes uses the decorator. */
export const TENANT: Annotation<Resolve | false> & { [EXTENSION]: Extension } = {
  name: 'tenant',
  places: ['routes', 'route'],
  [EXTENSION]: { create: createFeature },
};

const isMessage = (endpoint: Endpoint): boolean =>
  hasTrait(endpoint, 'result') && !hasTrait(endpoint, 'request');

function tenantStep(endpoint: Endpoint, next: Handler): Handler {
  const use = usesOf(TENANT, endpoint.decorations).at(-1);
  if (!use?.value) return next;
  // A message starts in its connection's tenant. Resolving again would read the payload in place of the
  // handshake. The wrapper is only there so that the step is listed.
  if (isMessage(endpoint) && use.on === 'class') return (ctx) => next(ctx);
  return new TenantResolver(use.value, endpoint).wrap(next);
}

/** A message that opts out has to leave its connection's tenant. */
function optOutStep(endpoint: Endpoint, next: Handler): Handler {
  const use = usesOf(TENANT, endpoint.decorations).at(-1);
  const isOptedOut = isMessage(endpoint) && use?.on === 'method' && use.value === false;
  return isOptedOut ? (ctx) => withValues(valuesWith(undefined), next, ctx) : next;
}

function operationFacts({ decorations }: Endpoint): OperationFacts | undefined {
  if (!lastOf(TENANT, decorations)) return undefined;
  return { responses: { 403: { description: 'The caller has no tenant, or may not use this one.' } } };
}

function createFeature(): Feature {
  return {
    label: 'Tenancy',
    steps: [
      { name: 'tenant', annotation: TENANT, place: 'tenancy', requires: ['caller'], wrap: tenantStep },
      { name: 'no tenant', isUnlisted: true, place: 'tenancy', requires: ['caller'], wrap: optOutStep },
    ],
    operationFacts,
  };
}
