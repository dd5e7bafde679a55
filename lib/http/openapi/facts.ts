import type { Features, OperationFacts, ResponseFact } from '../../core/kernel';
import type { RouteOperation } from './paths';

/** What all of an app's features say of one operation. */
export interface Facts extends Omit<OperationFacts, 'responses'> {
  readonly responses: ReadonlyMap<number, ResponseFact>;
}

/** Asks every feature about an operation, and merges their answers. */
export function factsOf({ route, method }: RouteOperation, features: Features): Facts {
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
