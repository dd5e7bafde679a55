import type { JsonSchema } from '../../../decorators/doc';
import type { Features, OperationFacts, ResponseFact } from '../../core/kernel';
import type { Slot } from './paths';

/** What all of an app's features say of one operation. */
export interface Facts extends Omit<OperationFacts, 'responses'> {
  readonly responses: ReadonlyMap<number, ResponseFact>;
}

/** Asks every feature about an operation, and adds their answers up. */
export function factsOf({ route, method }: Slot, features: Features): Facts {
  const answers = features.all.flatMap((feature) => feature.operationFacts?.(route, method) ?? []);
  const responses = new Map<number, ResponseFact>();
  for (const [status, fact] of answers.flatMap((answer) => Object.entries(answer.responses ?? {}))) {
    if (!fact) continue;
    const { description = '', headers } = responses.get(Number(status)) ?? {};
    responses.set(Number(status), {
      description: description.includes(fact.description)
        ? description
        : `${description} ${fact.description}`.trim(),
      headers: (headers ?? fact.headers) && { ...headers, ...fact.headers },
    });
  }
  const headers = Object.fromEntries(answers.flatMap((answer) => Object.entries(answer.headers ?? {})));
  return { ...(Object.assign({}, ...answers) as OperationFacts), headers, responses };
}

/** An operation's security requirements. The schemes that they name are added to `schemes`. */
export function requirementsOf(
  { security }: Facts,
  schemes: Record<string, JsonSchema>,
): Record<string, string[]>[] | undefined {
  for (const way of security ?? []) Object.assign(schemes, way);
  return security?.map((way) => Object.fromEntries(Object.keys(way).map((name) => [name, []])));
}
