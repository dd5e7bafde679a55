import { runClosingHooks } from '../app/hooks';
import type { Runtime } from '../runtime';

/** The work of `close()`. */
export class Shutdown {
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Called once the port is open. */
  arm(): void {}

  /** Called once: by `close()`, or after a failed start. It never rejects. */
  async run(): Promise<void> {
    const runtime = this.#runtime;
    const { http, features, emitter, logs, intervals } = runtime;
    const logFailure = (error: unknown): void => logs.root.error('A step of closing failed:', error);
    if (runtime.isWired) await runClosingHooks(runtime, 'preclose');
    intervals.halt();
    if (http.server?.listening)
      await new Promise((resolve) => http.server?.close(resolve).closeAllConnections());
    for (const feature of features.toReversed()) await feature.drain?.();
    if (runtime.isWired) await runClosingHooks(runtime, 'postclose');
    await emitter.emit('end', [], logFailure);
    for (const feature of features.toReversed()) await Promise.resolve(feature.stop?.()).catch(logFailure);
  }
}
