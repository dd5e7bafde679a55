// libpq's list of hosts and its target_session_attrs, neither of which pg has.
import type pg from 'pg';
import { askRow } from './postgres-client';
import { within } from './promises';
import { MAX_PORT } from './server-url';
import { invalid, type Options, type Settings } from './settings';

const DEFAULT_PORT = 5432;

/** For so many milliseconds after it could not be reached, a host is tried last. */
const UNREACHABLE_TIME = 10_000;

interface ServerState {
  readonly isReadOnly: boolean;
  readonly isStandby: boolean;
}

/** Which servers a pass over the hosts accepts. Undefined accepts any, without asking. */
type Pass = ((state: ServerState) => boolean) | undefined;

/** The passes for each value of target_session_attrs. */
const TARGETS = new Map<unknown, readonly Pass[]>([
  ['any', [undefined]],
  ['read-write', [({ isReadOnly }) => !isReadOnly]],
  ['read-only', [({ isReadOnly }) => isReadOnly]],
  ['primary', [({ isStandby }) => !isStandby]],
  ['standby', [({ isStandby }) => isStandby]],
  ['prefer-standby', [({ isStandby }) => isStandby, undefined]],
]);

/** Where one server is. What is left out, pg takes from its environment variables and its defaults. */
export type Address = Pick<pg.ClientConfig, 'host' | 'port'>;

/** Reads `host` and `port`, each of which may be a list. One port serves for all hosts. */
export function readAddresses(config: Options, { parameter }: Settings): Address[] {
  const listOf = (value: unknown): string[] => String((value as string | undefined) ?? '').split(',');
  const hosts = listOf(config.host || process.env.PGHOST);
  const ports = listOf(config.port || process.env.PGPORT);
  if (ports.length > 1 && ports.length !== hosts.length)
    throw invalid(parameter, 'needs one port, or as many ports as hosts');
  return hosts.map((host, index) => {
    const port = (ports[index] ?? ports[0] ?? '').trim();
    if (!/^\d*$/.test(port) || Number(port) > MAX_PORT)
      throw invalid(parameter, `needs its port to be a number of at most ${MAX_PORT}`);
    const defaultPort = ports.length > 1 ? DEFAULT_PORT : undefined;
    return { host: host.trim() || undefined, port: Number(port) || defaultPort };
  });
}

export function readTarget(config: Options, { parameter }: Settings): string {
  const target = config.target_session_attrs || process.env.PGTARGETSESSIONATTRS || 'any';
  if (TARGETS.has(target)) return target as string;
  throw invalid(parameter, `needs its target_session_attrs to be one of ${[...TARGETS.keys()].join(', ')}`);
}

async function stateOf(client: pg.ClientBase): Promise<ServerState> {
  const question = "SELECT current_setting('transaction_read_only'), pg_is_in_recovery()::text";
  const [readOnly, standby] = await askRow(client, question);
  return { isReadOnly: readOnly === 'on', isStandby: standby === 'true' };
}

/** As in libpq, a refused login ends the search, since the other hosts have the same users. */
const isRefusedLogin = (error: unknown): boolean => !!(error as pg.DatabaseError).code?.startsWith('28');

/** Chooses the host of each new connection. */
export class HostList<Host> {
  readonly #target: string;
  readonly #timeout: number;
  readonly #unreachableAt = new Map<Host, number>();

  /** `timeout` is the milliseconds that a server may take to say what it is. */
  constructor(
    readonly hosts: readonly Host[],
    target: string,
    timeout: number,
  ) {
    this.#target = target;
    this.#timeout = timeout;
  }

  /** Opens a connection to each host in turn, closing it again until one is of the wanted kind. */
  async connect<Client extends pg.ClientBase>(
    open: (host: Host) => Promise<Client>,
    close: (client: Client) => void,
  ): Promise<Client> {
    const failures = new Map<Host, unknown>();
    for (const accepts of TARGETS.get(this.#target) ?? []) {
      for (const host of this.#inOrder()) {
        if (failures.has(host)) continue;
        let client: Client | undefined;
        try {
          client = await open(host);
          const isWanted = !accepts || accepts(await within(this.#timeout, stateOf(client), 'A server'));
          this.#unreachableAt.delete(host);
          if (isWanted) return client;
        } catch (error) {
          if (isRefusedLogin(error)) throw error;
          failures.set(host, error);
          this.#unreachableAt.set(host, performance.now());
        }
        if (client) close(client);
      }
    }
    const errors = [...failures.values()];
    if (this.hosts.length === 1 && errors.length === 1) throw errors[0];
    throw new AggregateError(
      errors,
      `No host could be reached that suits target_session_attrs=${this.#target}.`,
    );
  }

  /** In the order given, except that a silent host doesn't delay every new connection. */
  #inOrder(): Host[] {
    const since = performance.now() - UNREACHABLE_TIME;
    const rank = (host: Host): number => Number((this.#unreachableAt.get(host) ?? -Infinity) > since);
    return this.hosts.toSorted((a, b) => rank(a) - rank(b));
  }
}
