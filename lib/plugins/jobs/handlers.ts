import { allOf, usesOf, type Class } from '../../../decorators/metadata';
import { TRANSACTION } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from '../../core/container';
import { suggest, type Faults } from '../../core/errors';
import { composeSteps, type Endpoint, type Handler, type Transport } from '../../core/kernel';
import type { Logger } from '../../core/logging';
import { JOB, type JobSettings } from './annotation';
import { scheduleOf, type Schedule } from './cron';
import type { JobInvocation } from './invocation';
import type { JobNeeds } from './needs';

/** One `@job` method, with its steps composed. */
export interface JobHandler extends Endpoint {
  readonly settings: JobSettings;
  readonly schedule: Schedule | undefined;
  /** The providers that its `@transaction` opens. */
  readonly providers: readonly string[];
  readonly log: Logger;
  readonly run: Handler<JobInvocation>;
}

type Member = string | symbol;
type Method = (...args: unknown[]) => unknown;

const TRANSPORT: Transport = { kind: 'job', traits: ['result'] };

/** Whether every database stores the text as it is. MySQL ignores a space at the end. */
export const isStorableName = (text: string): boolean =>
  /^[^\p{Cc}\p{Cs}]{1,190}$/u.test(text) && text === text.trim();

/** An app's `@job` methods, by the name that their jobs are stored under. */
export class Handlers {
  readonly #needs: JobNeeds;
  readonly #byName = new Map<string, JobHandler>();
  /** By Module name or class, and then by method. */
  readonly #byModule = new Map<unknown, Map<unknown, JobHandler[]>>();

  constructor(needs: JobNeeds) {
    this.#needs = needs;
  }

  get all(): JobHandler[] {
    return [...this.#byName.values()];
  }

  /** A Module that `app.override()` replaced is included, and its jobs go to what stands in for it. */
  async collect(faults: Faults): Promise<void> {
    for (const part of this.#needs.container.registry.parts().filter(({ role }) => role === 'module')) {
      // A subclass's @job replaces its parent's on the same method.
      const uses = usesOf(JOB, part.decorations).filter(({ on }) => on === 'method');
      for (const [member, settings] of new Map(uses.map(({ member = '', value }) => [member, value]))) {
        await this.#compose(part, member, settings).then(
          (handler) => this.#register(handler),
          (error: unknown) => faults.add(error),
        );
      }
    }
  }

  /** The handler that the first two arguments of `jobs.add()` name. */
  find(module: unknown, method: unknown): JobHandler {
    const methods = this.#byModule.get(module);
    const found = methods?.get(method) ?? [];
    const exact = found.length > 1 ? found.filter(({ part }) => part.Class === module) : found;
    if (exact[0] && exact.length === 1) return exact[0];

    const label = typeof module === 'function' ? module.name : String(module);
    const advice =
      found.length > 1
        ? ` It is registered as '${found.map(({ part }) => part.name).join("' and as '")}'. Give one of those names in place of the class.`
        : suggest(String(method), [...(methods?.keys() ?? [])].map(String)) ||
          ' Give the class of a registered Module, and the name of a method that has @job.';
    throw new UsageError(
      'RAVEL_JOB_UNKNOWN',
      `jobs.add() was given ${label}.${String(method)}, which is ${found.length > 1 ? 'ambiguous' : 'no job'}.${advice}`,
    );
  }

  async #compose(part: Part, member: Member, settings: JobSettings): Promise<JobHandler> {
    const { features, transactions, deadlines, logs } = this.#needs;
    const where = `@job on ${part.where(member)}`;
    const name = settings.name ?? `${part.name}.${String(member)}`;
    for (const [option, text] of Object.entries({ name, queue: settings.queue })) {
      if (isStorableName(text)) continue;
      throw new UsageError(
        'RAVEL_JOB_INVALID',
        `${where} has the ${option} ${JSON.stringify(text.slice(0, 200))}. Give it 1 to 190 characters, with no control character and no space at either end.`,
      );
    }
    const namesake = this.#byName.get(name);
    if (namesake) {
      throw new UsageError(
        'RAVEL_DUPLICATE_NAME',
        `Two jobs are named '${name}': ${namesake.part.where(namesake.member)} and ${part.where(member)}. Give one another name.`,
      );
    }

    const schedule = scheduleOf(settings, where);
    const decorations = [...part.on(undefined), ...part.on(member)];
    const requests = allOf(TRANSACTION, decorations);
    const sources =
      requests.length > 0 ? transactions.plan(requests, `@transaction on ${part.where(member)}`).sources : [];
    const endpoint: Endpoint = { transport: TRANSPORT, name, part, member, decorations, steps: [] };
    const steps = await composeSteps(features, endpoint, this.#callerOf(part, member, requests.length > 0));
    return {
      ...endpoint,
      settings,
      schedule,
      providers: sources.map((source) => source.name),
      log: logs.logger(part.name),
      run: deadlines.limit(endpoint, settings.timeout, steps),
    };
  }

  #callerOf(part: Part, member: Member, hasTransaction: boolean): Handler<JobInvocation> {
    // A Module's @transaction method is wrapped on its instance. The job's step has opened that transaction
    // already, and with propagation 'new' the wrapper would open a second one.
    const wrapper = hasTransaction ? part.instance?.[member] : undefined;
    const unwrapped = (part.Class.prototype as Record<Member, unknown>)[member];
    return async (invocation) => {
      const instance =
        part.instance ??
        (this.#needs.container.bindings.get(part.name, 'A job needs').value() as Part['instance']);
      const method = wrapper && instance?.[member] === wrapper ? unwrapped : instance?.[member];
      if (typeof method !== 'function')
        throw new UsageError(
          'RAVEL_JOB_UNKNOWN',
          `What overrides ${part.label()} has no method ${String(member)}.`,
        );
      invocation.body = await Reflect.apply(method as Method, instance, invocation.arguments);
    };
  }

  #register(handler: JobHandler): void {
    const { part, member } = handler;
    this.#byName.set(handler.name, handler);
    const keys: unknown[] = [part.name];
    for (let Class = part.Class; Class.prototype; Class = Object.getPrototypeOf(Class) as Class)
      keys.push(Class);
    for (const key of keys) {
      const methods = this.#byModule.get(key) ?? new Map<unknown, JobHandler[]>();
      this.#byModule.set(key, methods.set(member, [...(methods.get(member) ?? []), handler]));
    }
  }
}
