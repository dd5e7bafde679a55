import type { User } from '../../../decorators/authenticated';
import type { ReadSource } from '../../core/unit-of-work';
import type { Credential } from './credential';
import type { AuthNeeds } from './needs';
import { LOOKUP_INTERVAL } from './user-checks';

/** The moment at which a check began. */
export interface Stamp {
  readonly time: number;
  readonly changeCount: number;
}

/** A wait for the sign-outs and changes that other replicas have announced. It covers what came before `begun`. */
interface CatchUp {
  readonly begun: Promise<void>;
  readonly succeeded: Promise<boolean>;
}

/**
 * Decides whether a user's last lookup may stand in for a new one. It may for a second, unless a table that
 * lookups read through a Model has changed since.
 */
export class LookupReuse {
  readonly #needs: Pick<AuthNeeds, 'work' | 'store'>;
  readonly #sources = new Set<ReadSource>();
  #changeCount = 0;
  #nextCatchUp: CatchUp | undefined;

  constructor(needs: Pick<AuthNeeds, 'work' | 'store'>) {
    this.#needs = needs;
  }

  stamp(): Stamp {
    return { time: performance.now(), changeCount: this.#changeCount };
  }

  /** A check that is being renewed lasts up to a second longer, so that changes needn't wait for the new lookup. */
  isCurrent({ checkedAt, isRenewing }: { checkedAt: Stamp | undefined; isRenewing: boolean }): boolean {
    const maxAge = isRenewing ? 2 * LOOKUP_INTERVAL : LOOKUP_INTERVAL;
    return checkedAt?.changeCount === this.#changeCount && performance.now() - checkedAt.time < maxAge;
  }

  /** Looks the user up, and from then on listens to whatever that read. */
  findUser(credential: Credential): Promise<User | undefined> {
    if (credential.endsSilently) return credential.findUser();
    const { work } = this.#needs;
    const unit = work.copy();
    unit.onRead = this.#listenTo;
    return work.runHeld(unit, () => credential.findUser(), undefined);
  }

  readonly #listenTo = (source: ReadSource): void => {
    if (this.#sources.has(source)) return;
    this.#sources.add(source);
    source.onChange(() => this.#changeCount++);
  };

  /** The next catch-up. The connections that one change reaches all ask in the same turn, and so share it. */
  catchUp(): CatchUp {
    if (!this.#nextCatchUp) {
      const begun = new Promise<void>((resolve) => setImmediate(resolve));
      const succeeded = begun.then(() => {
        this.#nextCatchUp = undefined;
        return this.#needs.store.catchUp();
      });
      this.#nextCatchUp = { begun, succeeded };
    }
    return this.#nextCatchUp;
  }
}
