import { UsageError } from '../../decorators/usage-error';
import { messageOf } from '../errors/faults';
import type { BeginOptions, Link, Source } from './source';

/** Begins a transaction. `enclosing` is the one that an outer unit has open on the same provider. */
export type Opener = (source: Source, options: BeginOptions, enclosing: Link | undefined) => Promise<Link>;

export function endedError(asker: string): UsageError {
  return new UsageError(
    'RAVEL_TRANSACTION_ENDED',
    `${asker} belongs to a transaction that ended before it could start. Await it, or start it from db.afterCommit().`,
  );
}

/** The connections that commit or roll back together. Each one is given back exactly once. */
export class Unit {
  readonly #opener: Opener;
  readonly #outer: Unit | undefined;
  #opening: Map<Source, Promise<Link>> | undefined;
  #isEnded = false;

  /** Those not yet given back, in the order of registration. */
  readonly links: Link[] = [];
  /** Whether any provider has committed, after which nothing may run again. */
  hasCommitted = false;
  isRolledBack = false;

  constructor(
    readonly options: BeginOptions,
    opener: Opener,
    outer: Unit | undefined,
  ) {
    this.#opener = opener;
    this.#outer = outer;
  }

  linkOf(source: Source): Link | undefined {
    for (const link of this.links) if (link.source === source) return link;
    return undefined;
  }

  /** Begins a transaction. The caller adds it to `links`. */
  begin(source: Source, options: BeginOptions, asker: string): Promise<Link> {
    let enclosing: Link | undefined;
    for (let unit = this.#outer; unit && !enclosing; unit = unit.#outer) enclosing = unit.linkOf(source);
    if (enclosing && source.provider.supports?.concurrency === false) {
      throw source.unsupported(
        asker,
        "a second transaction inside the first (propagation 'new')",
        "It would wait for itself. Use 'savepoint', or start the work from db.afterCommit().",
      );
    }
    return this.#opener(source, options, enclosing);
  }

  /** Adds a provider that an inner scope names. Scopes that ask at the same time get one connection. */
  enlist(source: Source, options: BeginOptions, asker: string): Promise<Link> {
    const opening = (this.#opening ??= new Map<Source, Promise<Link>>());
    const link =
      opening.get(source) ??
      this.begin(source, options, asker)
        .then((begun) => this.#admit(begun, asker))
        .finally(() => opening.delete(source));
    opening.set(source, link);
    return link;
  }

  /** Commits in order. After a failure, `rollBack` is left the rest. */
  async commit(): Promise<void> {
    this.#isEnded = true;
    for (let link; (link = this.links.shift());) {
      try {
        await link.exit(true);
      } catch (cause) {
        // A plain Error, so that the client gets a bare 500 whatever the provider threw.
        const partly = this.hasCommitted ? ', after earlier providers had committed' : '';
        throw new Error(`The commit on '${link.source.name}' failed${partly}: ${messageOf(cause)}`, {
          cause,
        });
      }
      this.hasCommitted = true;
    }
  }

  /** Never rejects: the error that led here is the one to report. */
  async rollBack(): Promise<void> {
    this.#isEnded = this.isRolledBack = true;
    for (const link of this.links.splice(0)) await giveUp(link);
  }

  async #admit(link: Link, asker: string): Promise<Link> {
    if (this.#isEnded) {
      await giveUp(link);
      throw endedError(asker);
    }
    this.links.push(link);
    this.links.sort((a, b) => a.source.rank - b.source.rank);
    return link;
  }
}

async function giveUp(link: Link): Promise<void> {
  try {
    await link.exit(false);
  } catch (error) {
    link.source.provider.log.error('A rollback failed:', error);
  }
}
