import type { Context } from '../../../decorators/context';
import { usesOf, type Annotation } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { hasTrait, type Endpoint, type Trait } from './endpoint';
import type { Handler, Invocation } from './invocation';

/** Where a step may stand, from the outermost. Steps that share a place run in the order of their features. */
const PLACES = [
  'trace',
  'deadline',
  'first',
  'admission',
  'authentication',
  'tenancy',
  'authorization',
  'guarded',
  'reading',
  'outer transaction',
  'middleware',
  'validation',
  'lookup',
  'inner transaction',
  'replay',
  'effects',
  'result',
  'handler',
  // Inside every step of an app or a plugin, for a step that must see what the method itself sees.
  'innermost',
] as const;

export type StepPlace = (typeof PLACES)[number];

/** One stage of an endpoint's chain. `I` is the Invocation of the endpoints that it serves. */
export interface Step<I = Invocation> {
  /** Shown by `app.describe()` and `ravel routes`. */
  readonly name: string;
  readonly place: StepPlace | ((endpoint: Endpoint) => StepPlace);
  /** What an endpoint must have for the step to apply. */
  readonly requires: readonly Trait[];
  /** The decorator that asks for it. On the method of an endpoint that the step doesn't apply to, that is an error. */
  readonly annotation?: Annotation;
  /** Set for a step that no decorator asks for, and that is therefore left out of `endpoint.steps`. */
  readonly isUnlisted?: boolean;
  /** Wraps the rest of the chain. For an endpoint that doesn't need the step it returns `next`, which costs nothing. */
  wrap(endpoint: Endpoint, next: Handler<I>): Handler<I> | Promise<Handler<I>>;
}

/** A step for any Invocation, or one that needs a Koa `ctx`. */
export type AnyStep = Step | Step<Context>;

type StepSource = {
  readonly steps?: readonly AnyStep[] | ((endpoint: Endpoint) => readonly AnyStep[]);
};

const appliesTo = ({ requires }: AnyStep, endpoint: Endpoint): boolean =>
  requires.every((trait) => hasTrait(endpoint, trait));

/** A decorator is never ignored. One on the class is not refused, since it may be meant for other methods. */
function refuseUnserved(steps: readonly AnyStep[], endpoint: Endpoint): void {
  const { transport, part, member } = endpoint;
  const own = member === undefined ? [] : part.recorded.filter((each) => each.member === member);
  for (const step of steps) {
    const { annotation } = step;
    if (!annotation || appliesTo(step, endpoint) || usesOf(annotation, own).length === 0) continue;
    throw new UsageError(
      'RAVEL_DECORATOR_MISPLACED',
      `@${annotation.name} on ${part.where(member)} has no effect on a ${transport.kind}. Remove it.`,
    );
  }
}

/** Puts every feature's steps around a handler, and lists on the endpoint those that it needs. */
export async function composeSteps<I extends Invocation>(
  features: { readonly all: readonly StepSource[] },
  endpoint: Endpoint,
  handler: Handler<I>,
): Promise<Handler<I>> {
  const offered = features.all.flatMap(({ steps = [] }) =>
    typeof steps === 'function' ? steps(endpoint) : steps,
  );
  refuseUnserved(offered, endpoint);
  const rank = ({ place }: AnyStep): number =>
    PLACES.indexOf(typeof place === 'function' ? place(endpoint) : place);
  const steps = offered
    .filter((step) => appliesTo(step, endpoint))
    .map((step) => ({ step: step as unknown as Step<I>, rank: rank(step) }))
    .sort((a, b) => a.rank - b.rank);

  let chain = handler;
  for (const { step } of steps.reverse()) {
    const made = step.wrap(endpoint, chain);
    const wrapped = typeof made === 'function' ? made : await made;
    if (wrapped !== chain && !step.isUnlisted) endpoint.steps.unshift(step.name);
    chain = wrapped;
  }
  return chain;
}
