import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { until } from './support.mjs';

const APP = fileURLToPath(new URL('app.cjs', import.meta.url));
const LOG_KEPT = 20_000;

/** One process of app.cjs, which can be signalled and started again on the same port. */
export class Replica {
  #settings;
  #child;
  #isEnding = false;
  /** The end of what it has printed. */
  log = '';
  /** How often it has ended without being told to. */
  crashes = 0;

  constructor(settings) {
    this.#settings = settings;
    this.port = settings.parameters.port;
  }

  get #isRunning() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  async start() {
    if (this.#isRunning) return;
    let isListening = false;
    const keep = (text) => (this.log = (this.log + text).slice(-LOG_KEPT));
    const child = spawn(process.execPath, [APP, JSON.stringify(this.#settings)], {
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    [this.#child, this.#isEnding] = [child, false];
    child.stdout.on('data', (text) => (keep(text), (isListening ||= /^listening$/m.test(text))));
    child.stderr.on('data', keep);
    const kill = () => child.kill('SIGKILL');
    process.on('exit', kill);
    child.on('exit', () => {
      process.off('exit', kill);
      if (!this.#isEnding) this.crashes++;
    });
    await until(() => isListening || !this.#isRunning, 60_000);
    if (!isListening) throw new Error(`A replica ended as it started:\n${this.log}`);
  }

  signal(name) {
    this.#child.kill(name);
  }

  /** Sends a signal that ends the process, and waits for that. */
  async end(name) {
    if (!this.#isRunning) return;
    this.#isEnding = true;
    await Promise.all([
      once(this.#child, 'exit', { signal: AbortSignal.timeout(60_000) }),
      this.signal(name),
    ]);
  }
}
