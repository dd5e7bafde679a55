import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';

/** An editor's save, or a checkout, is a burst of changes. */
const QUIET_MS = 100;
/** How long the app has to close. */
export const PATIENCE_MS = 3000;

/** Keeps at most one Node process running, and replaces it when asked. */
export class Restarter {
  readonly #args: string[];
  readonly #options: SpawnOptions;
  readonly #onStop: (how: string) => void;
  #child: ChildProcess | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopping: Promise<void> = Promise.resolve();
  #hasEnded = false;

  /** `onStop` hears of a process that ended by itself. */
  constructor(args: string[], options: SpawnOptions, onStop: (how: string) => void) {
    this.#args = args;
    this.#options = options;
    this.#onStop = onStop;
  }

  start(): void {
    if (this.#child || this.#hasEnded) return;
    const child = spawn(process.execPath, this.#args, {
      ...this.#options,
      stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
    });
    const stopped = (how: string): void => {
      if (this.#child !== child) return;
      this.#child = undefined;
      this.#onStop(how);
    };
    child.on('error', ({ message }) => stopped(`could not be run (${message})`));
    child.on('exit', (code, signal) =>
      stopped(signal ? `was ended by ${signal}` : `exited with code ${code}`),
    );
    this.#child = child;
  }

  /** Restarts once the calls have paused. `announce` is called then. */
  restart(announce: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      announce();
      void this.#stop().then(() => this.start());
    }, QUIET_MS);
  }

  end(): Promise<void> {
    this.#hasEnded = true;
    clearTimeout(this.#timer);
    return this.#stop();
  }

  #stop(): Promise<void> {
    const child = this.#child;
    if (!child) return this.#stopping;
    this.#child = undefined;
    return (this.#stopping = new Promise((resolve) => {
      const timer = setTimeout(() => child.kill('SIGKILL'), PATIENCE_MS);
      child.once('exit', () => resolve(clearTimeout(timer)));
      // The tether turns this into a graceful close. On Windows, a signal would kill outright.
      if (child.connected) child.disconnect();
    }));
  }
}
