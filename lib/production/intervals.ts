import { INTERVAL } from '../../decorators/lifecycle';
import { usesOf } from '../../decorators/metadata';
import type { Feature } from '../app/feature';
import type { Part } from '../container/part';
import type { Runtime } from '../runtime';

/** Runs the `@interval` methods. */
export class Intervals implements Feature {
  readonly #runtime: Runtime;
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #running = new Set<Promise<void>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  begin(): void {
    for (const part of this.#runtime.container.parts) {
      const latest = new Map(
        usesOf(INTERVAL, part.decorations).map(({ member = '', value }) => [member, value]),
      );
      for (const [member, { ms }] of latest) this.#repeat(part, member, ms);
    }
  }

  /** Starts no more runs. */
  halt(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }

  async drain(): Promise<void> {
    await Promise.all(this.#running);
  }

  #repeat(part: Part, member: string | symbol, ms: number): void {
    let current: Promise<void> | undefined;
    const run = async (): Promise<void> => {
      try {
        await part.call(member);
      } catch (error) {
        this.#runtime.logs.logger(part.name).error(`@interval on ${part.label(member)} failed:`, error);
      }
    };
    const tick = (): void => {
      if (current && this.#running.has(current)) return;
      const started = (current = run().finally(() => this.#running.delete(started)));
      this.#running.add(started);
    };
    this.#timers.push(setInterval(tick, ms));
    tick();
  }
}
