import type { Logger } from 'ravel';
import { suggest, UsageError, type DecoratedMethod, type Endpoint, type Host } from 'ravel/plugin';
import { scheduleOf, type Schedule } from './cron';
import { JOB } from './job';
import type { JobSettings } from './settings';

/** One `@job` method, with its steps composed. */
export interface JobHandler {
  /** What its jobs are stored under. */
  readonly name: string;
  readonly method: DecoratedMethod<JobSettings>;
  readonly endpoint: Endpoint;
  readonly settings: JobSettings;
  readonly schedule: Schedule | undefined;
  readonly log: Logger;
}

/** Whether every database stores the text as it is. MySQL ignores a space at the end. */
export const isStorableName = (text: string): boolean =>
  /^[^\p{Cc}\p{Cs}]{1,190}$/u.test(text) && text === text.trim();

/** An app's `@job` methods, by the name that their jobs are stored under. */
export class Handlers {
  readonly #host: Host;
  readonly #byName = new Map<string, JobHandler>();
  /** By Module name or class, and then by method. */
  readonly #byModule = new Map<unknown, Map<unknown, JobHandler[]>>();

  constructor(host: Host) {
    this.#host = host;
  }

  get all(): JobHandler[] {
    return [...this.#byName.values()];
  }

  async collect(): Promise<void> {
    for (const method of this.#host.methods(JOB)) {
      try {
        this.#register(await this.#compose(method));
      } catch (error) {
        this.#host.fault(error);
      }
    }
  }

  /** The handler that the first two arguments of `jobs.add()` name. */
  find(module: unknown, method: unknown): JobHandler {
    const methods = this.#byModule.get(module);
    const found = methods?.get(method) ?? [];
    const exact = found.length > 1 ? found.filter((each) => each.method.Class === module) : found;
    if (exact[0] && exact.length === 1) return exact[0];

    const label = typeof module === 'function' ? module.name : String(module);
    const advice =
      found.length > 1
        ? ` It is registered as '${found.map((each) => each.method.module).join("' and as '")}'. Give one of those names in place of the class.`
        : suggest(String(method), [...(methods?.keys() ?? [])].map(String)) ||
          ' Give the class of a registered Module, and the name of a method that has @job.';
    throw new UsageError(
      'RAVEL_JOB_UNKNOWN',
      `jobs.add() was given ${label}.${String(method)}, which is ${found.length > 1 ? 'ambiguous' : 'no job'}.${advice}`,
    );
  }

  async #compose(method: DecoratedMethod<JobSettings>): Promise<JobHandler> {
    const settings = method.value;
    const where = `@job on ${method.where}`;
    const name = settings.name ?? `${method.module}.${String(method.member)}`;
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
        `Two jobs are named '${name}': ${namesake.method.where} and ${method.where}. Give one another name.`,
      );
    }

    const schedule = scheduleOf(settings, where);
    const endpoint = await this.#host.endpoint(method, { kind: 'job', name, timeout: settings.timeout });
    return { name, method, endpoint, settings, schedule, log: this.#host.app.log.getLogger(method.module) };
  }

  #register(handler: JobHandler): void {
    const { module, Class, member } = handler.method;
    this.#byName.set(handler.name, handler);
    const keys: unknown[] = [module];
    for (let each = Class; each.prototype; each = Object.getPrototypeOf(each) as typeof Class)
      keys.push(each);
    for (const key of keys) {
      const methods = this.#byModule.get(key) ?? new Map<unknown, JobHandler[]>();
      methods.set(member, [...(methods.get(member) ?? []), handler]);
      this.#byModule.set(key, methods);
    }
  }
}
