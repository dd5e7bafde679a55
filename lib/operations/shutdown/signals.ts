const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** How long a closed process has to write out its output and end by itself. */
const EXIT_DELAY = 500;
/** A second signal within this time is ignored, because npm repeats the Ctrl+C that the terminal has already sent. */
const ECHO_TIME = 1000;

// Signals belong to the process, so its apps share one handler, which exits after the last has closed.
const closers = new Set<() => Promise<unknown>>();
let signalledAt: number | undefined;

function onSignal(signal: NodeJS.Signals): void {
  if (signalledAt !== undefined) {
    if (signal === 'SIGINT' && performance.now() - signalledAt > ECHO_TIME) process.exit(130);
    return;
  }
  signalledAt = performance.now();
  void Promise.allSettled([...closers].map((close) => close())).then(() => {
    process.exitCode ??= 0;
    setTimeout(() => process.exit(), EXIT_DELAY).unref();
  });
}

/** Has SIGTERM and SIGINT call `close` and then end the process. Returns a function that undoes this. */
export function closeOnSignal(close: () => Promise<unknown>): () => void {
  if (closers.size === 0) for (const signal of SIGNALS) process.on(signal, onSignal);
  closers.add(close);
  return () => {
    closers.delete(close);
    // After a signal the handler stays, or a repeat would kill the process on its way out.
    if (closers.size > 0 || signalledAt !== undefined) return;
    for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}
