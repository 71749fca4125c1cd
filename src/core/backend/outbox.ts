import { type Change, identityOf, PURGE_EVERYTHING } from '../invalidation/change.js';
import { bareNameOf } from '../keys.js';

const MAX_CHANGES = 1000;
/** No purge can stand for the deletes of raw values, so they are kept, up to this many. */
export const MAX_BARE_DELETES = 10_000;

/** Changes that a backend has missed. On overflow, one purge of the namespace stands for them all. */
export class Outbox {
  #changes = new Map<string, Change>();

  get size(): number {
    return this.#changes.size;
  }

  add(changes: readonly Change[]): void {
    const everything = identityOf(PURGE_EVERYTHING);
    for (const change of changes) this.#changes.set(identityOf(change), change);
    if (this.#changes.size > MAX_CHANGES || this.#changes.has(everything)) {
      const bare = [...this.#changes].filter(([, { anchor }]) => bareNameOf(anchor) !== undefined);
      this.#changes = new Map([[everything, PURGE_EVERYTHING], ...bare.slice(-MAX_BARE_DELETES)]);
    }
  }

  take(): Change[] {
    const changes = [...this.#changes.values()];
    this.#changes.clear();
    return changes;
  }
}
