import type { Purgeable } from '../entry.js';
import { type Purge, reaches } from '../invalidation/change.js';
import { targetsOf } from '../invalidation/targets.js';

/** One call of this process. It knows only the later ones, so nothing keeps those that have ended. */
export class OwnChange {
  readonly #written: readonly string[];
  readonly #purges: readonly Purge[];
  #next: OwnChange | undefined;

  constructor(written: readonly string[] = [], purges: readonly Purge[] = []) {
    this.#written = written;
    this.#purges = purges;
  }

  followedBy(written: readonly string[], purges?: readonly Purge[]): OwnChange {
    this.#next = new OwnChange(written, purges);
    return this.#next;
  }

  /** Whether a call that was made after this one has replaced, deleted or purged the subject. */
  isOverruled(subject: Purgeable): boolean {
    const isReachedBy = (purge: Purge): boolean =>
      targetsOf(subject).includes(purge.target) && reaches({ purge, seq: Number.POSITIVE_INFINITY }, subject);
    for (let later = this.#next; later; later = later.#next) {
      if (later.#written.includes(subject.backendKey) || later.#purges.some(isReachedBy)) return true;
    }
    return false;
  }
}
