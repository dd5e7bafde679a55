import { allOf, type Class } from '../../../decorators/metadata';
import { TRANSACTION } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from '../../core/container';
import {
  BaseInvocation,
  composeSteps,
  type Endpoint as KernelEndpoint,
  type Handler,
  type Step,
} from '../../core/kernel';
import type { Carried } from '../../core/unit-of-work';
import { CONNECTION_LIMIT, ON_BEGIN, type Transactions } from '../../data/transactions';
import type { Internals } from '../built-ins';
import { currentTransaction, type Transaction } from './transaction';

/** A Module's method that has a plugin's decorator. */
export interface DecoratedMethod<Value> {
  /** What the decorator's `read` gave. A subclass's decorator replaces its parent's. */
  readonly value: Value;
  /** The name that the Module is registered under. */
  readonly module: string;
  readonly Class: Class;
  readonly member: string | symbol;
  /** Such as `Orders.ship`. */
  readonly label: string;
  /** The label with the class's file, to begin an error's message. */
  readonly where: string;
}

/** What `host.endpoint()` takes. */
export interface EndpointOptions {
  /** What such an endpoint is called in messages, such as `job`. */
  readonly kind: string;
  /** Tells it from the others of its kind, in spans and in the keys of rate limits. */
  readonly name: string;
  /** Milliseconds after which a run fails, whatever `@timeout` says. */
  readonly timeout?: number;
}

/** What a unit of work hands on to one that runs later or elsewhere. It is JSON data, and safe to store. */
export interface Captured {
  /** The values of `defineContext`. Pass them on as they are. */
  readonly values?: object;
  /** The id of the request, which the other unit's log lines then carry. */
  readonly requestId?: string;
  /** The headers that continue the trace, such as `traceparent`. */
  readonly trace?: Readonly<Record<string, string>>;
}

/** The options of one run. */
export interface RunOptions {
  /** From `host.capture()`. Without it the run starts clean. */
  readonly context?: Captured | undefined;
  /** When it aborts, the run's transaction rolls back, and the run rejects with its reason. */
  readonly signal?: AbortSignal;
  /** Makes the method's second argument. `run.signal` aborts at a timeout, and when the signal above does. */
  readonly argument?: (run: { readonly signal: AbortSignal }) => unknown;
  /** Like `host.onBegin()`, for every transaction of this run. */
  readonly onBegin?: (transaction: Transaction) => unknown;
  /** Called in the method's own `@transaction`, just before that commits. A throw rolls it back. */
  readonly beforeCommit?: (transaction: Transaction) => unknown;
  /** Makes each of the run's transactions wait before it takes a connection. It gives what is called when that is back. */
  readonly acquire?: (
    provider: string,
    options: { readOnly: boolean; signal: AbortSignal },
  ) => Promise<() => void>;
}

/** A decorated method with its steps, from `host.endpoint()`. */
export interface Endpoint {
  /** The names of the steps that run before the method, in order. */
  readonly steps: readonly string[];
  /** The database providers that its `@transaction` opens. */
  readonly providers: readonly string[];
  /** Runs the method as a new unit of work, and resolves to its result. `@validate({ body })` checks the input. */
  run(input: unknown, options?: RunOptions): Promise<unknown>;
}

/** What the plugin gave for a run. It is under a symbol, because custom steps see the run as their `ctx`. */
const GIVEN = Symbol('run');

/** One run, as its steps see it. */
class Run extends BaseInvocation {
  readonly [GIVEN]: { readonly options: RunOptions; readonly argument: unknown };
  readonly [ON_BEGIN]: (() => unknown) | undefined;

  constructor(input: unknown, options: RunOptions, transactions: Transactions) {
    super(input);
    const { context, argument, onBegin } = options;
    this.traceCarrier = context?.trace;
    this[GIVEN] = { options, argument: argument?.(this) };
    this[ON_BEGIN] = onBegin && (() => onBegin(currentTransaction(transactions) as Transaction));
  }

  [CONNECTION_LIMIT](provider: string, readOnly: boolean): Promise<() => void> | undefined {
    return this[GIVEN].options.acquire?.(provider, { readOnly, signal: this.signal });
  }
}

/** The innermost handler, which calls the method. A Module that `app.override()` replaced has its stand-in called. */
function methodCaller({ container }: Internals, part: Part, member: string | symbol): Handler<Run> {
  // A Module's @transaction method is wrapped on its instance. The endpoint's step has opened that transaction
  // already, and with propagation 'new' the wrapper would open a second one.
  const hasTransaction = allOf(TRANSACTION, part.on(member)).length > 0;
  const wrapper = hasTransaction ? part.instance?.[member] : undefined;
  const unwrapped = (part.Class.prototype as Record<string | symbol, unknown>)[member];
  return async (run) => {
    const instance =
      part.instance ?? (container.bindings.get(part.name, 'A plugin needs').value() as Part['instance']);
    const method = wrapper && instance?.[member] === wrapper ? unwrapped : instance?.[member];
    if (typeof method !== 'function')
      throw new UsageError(
        'RAVEL_DEPENDENCY_MISSING',
        `What overrides ${part.label()} has no method ${String(member)}.`,
      );
    const input = run.input === undefined ? run.data : (run.input as { body: unknown }).body;
    run.body = await Reflect.apply(method, instance, [input, run[GIVEN].argument]);
  };
}

/** The step that queues a run's `beforeCommit`. It stands just inside the transaction. */
function commitStep({ transactions }: Internals): Step {
  return {
    name: 'commit',
    place: 'replay',
    requires: [],
    isUnlisted: true,
    wrap: (_endpoint, next) => (run) => {
      const { beforeCommit } = (run as Run)[GIVEN].options;
      if (beforeCommit)
        transactions.beforeCommit(() => beforeCommit(currentTransaction(transactions) as Transaction));
      return next(run);
    },
  };
}

/** @internal */
export async function composeEndpoint(
  internals: Internals,
  part: Part,
  member: string | symbol,
  { kind, name, timeout = 0 }: EndpointOptions,
): Promise<Endpoint> {
  const { features, transactions, deadlines, work } = internals;
  const decorations = [...part.on(undefined), ...part.on(member)];
  const requests = allOf(TRANSACTION, decorations);
  const plan =
    requests.length > 0 ? transactions.plan(requests, `@transaction on ${part.where(member)}`) : undefined;
  const transport = { kind, traits: ['result'] as const };
  const endpoint: KernelEndpoint = { transport, name, part, member, decorations, steps: [] };
  const all = plan ? [...features.all, { steps: [commitStep(internals)] }] : features.all;
  const steps = await composeSteps({ all }, endpoint, methodCaller(internals, part, member));
  const handler = deadlines.limit(endpoint, timeout, steps);

  async function execute(input: unknown, options: RunOptions): Promise<unknown> {
    const run = new Run(input, options, transactions);
    const { signal } = options;
    const cancel = (): void => deadlines.cancel(run, signal?.reason as Error);
    signal?.throwIfAborted();
    signal?.addEventListener('abort', cancel);
    try {
      await handler(run);
      return run.body;
    } finally {
      signal?.removeEventListener('abort', cancel);
    }
  }

  return {
    steps: endpoint.steps,
    providers: plan?.sources.map((source) => source.name) ?? [],
    run: (input, options = {}) => work.begin(() => execute(input, options), options.context as Carried),
  };
}
