import type { Bookmark } from '../core/entry.js';

const MAX_KEYS = 50_000;
const LONGEST_ARGUMENT = 100;

/**
 * Building a key and hashing it for the lookup is most of the cost of a hit. So each function bookmarks
 * its hits with one small argument, within one budget for the whole cache.
 */
export class KeyMemos {
  readonly #inUse = new Set<Map<unknown, Bookmark>>();
  #count = 0;

  remember(memo: Map<unknown, Bookmark>, argument: unknown, bookmark: Bookmark): void {
    if (this.#count++ >= MAX_KEYS) {
      for (const used of this.#inUse) used.clear();
      this.#inUse.clear();
      this.#count = 1;
    }
    this.#inUse.add(memo.set(argument, bookmark));
  }
}

/** A Map does not tell 0 from -0. */
export function isMemorable(argument: unknown): boolean {
  if (typeof argument === 'string') return argument.length <= LONGEST_ARGUMENT;
  return typeof argument === 'number' ? !Object.is(argument, -0) : typeof argument === 'boolean';
}
