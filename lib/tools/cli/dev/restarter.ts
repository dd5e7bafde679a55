import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';

/** How long to wait for more changes, since an editor's save or a checkout changes several files at once. */
const DEBOUNCE_MS = 100;
/** How long the app has to close. */
export const CLOSE_TIMEOUT_MS = 3000;

/** Keeps at most one Node process running, and replaces it when asked. */
export class Restarter {
  readonly #args: string[];
  readonly #options: SpawnOptions;
  readonly #onStop: (how: string) => void;
  #child: ChildProcess | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopping: Promise<void> = Promise.resolve();
  #hasEnded = false;

  /** `onStop` is called when the process ends without having been asked to. */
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

  /** Restarts the process once no further call has come for a moment, and calls `announce` just before. */
  restart(announce: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      announce();
      void this.#stop().then(() => this.start());
    }, DEBOUNCE_MS);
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
    this.#stopping = new Promise((resolve) => {
      const timer = setTimeout(() => child.kill('SIGKILL'), CLOSE_TIMEOUT_MS);
      child.once('exit', () => {
        clearTimeout(timer);
        resolve();
      });
      // close-on-disconnect.ts turns this into a graceful close. On Windows, a signal would kill outright.
      if (child.connected) child.disconnect();
    });
    return this.#stopping;
  }
}
