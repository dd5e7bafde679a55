import type { ParameterSource, Ravel } from '../lib/index';
import { readPrefix } from './etcd/gateway';
import { readSettings } from './etcd/settings';

/**
 * Reads parameters from etcd at `init()`, one key each: `/ravelrc/<name>`. They rank below the environment
 * and above the rc file. Set it up with `config etcd host`, `config etcd prefix` and `config etcd options`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { EtcdConfig } from 'ravel/providers/etcd';
 *
 * const app = new Ravel();
 * new EtcdConfig(app);
 * await app.set('config etcd host', 'http://etcd-1:2379,http://etcd-2:2379').start();
 * ```
 */
export class EtcdConfig implements ParameterSource {
  /** Names this source in errors. */
  readonly name = 'etcd';
  readonly #app: Ravel;

  constructor(app: Ravel) {
    this.#app = app;
    app
      .registerParameter('config etcd host', { default: 'http://127.0.0.1:2379' })
      .registerParameter('config etcd prefix', { default: '/ravelrc/' })
      .registerParameter('config etcd options', { default: {} })
      .addParameterSource(this);
  }

  /** Asks each host in turn, and gives the first answer. `init()` calls it. */
  async load(): Promise<Record<string, string>> {
    const { hosts, prefix } = readSettings(this.#app);
    const failures: string[] = [];
    for (const host of hosts) {
      try {
        return await readPrefix(host, prefix);
      } catch (error) {
        const { message, code } = error as NodeJS.ErrnoException;
        // A name with several addresses fails with an AggregateError, which has a code and no message.
        failures.push(`${host.origin}: ${message.trim() || code}`);
      }
    }
    throw new Error(`${failures.join('; ')}. Check 'config etcd host' and 'config etcd options'.`);
  }
}
