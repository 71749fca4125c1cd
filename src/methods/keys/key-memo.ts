import type { Entry } from '../../core/entry.js';
import type { Place } from '../../util/under-way.js';

const MAX_KEYS = 50_000;
const LONGEST_ARGUMENT = 100;

/** Maps the single argument of a function's recent hits to the place of its entry in the memory tier. */
export type KeyMemo = Map<unknown, Place<Entry>>;

/**
 * Building a key and hashing it for the lookup is about half the cost of a hit. So each function remembers where it
 * found the hits that had one small argument. This class limits the total size of all the memos of one cache.
 */
export class KeyMemos {
  readonly #inUse = new Set<KeyMemo>();
  #count = 0;

  remember(memo: KeyMemo, argument: unknown, place: Place<Entry> | undefined): void {
    if (!place || !isMemorable(argument)) return;
    if (this.#count++ >= MAX_KEYS) {
      for (const used of this.#inUse) used.clear();
      this.#inUse.clear();
      this.#count = 1;
    }
    this.#inUse.add(memo.set(argument, place));
  }
}

/**
 * Whether the argument can index a memo. Zero cannot, because a Map treats 0 and -0 as equal, and their keys differ.
 */
function isMemorable(argument: unknown): boolean {
  if (typeof argument === 'string') return argument.length <= LONGEST_ARGUMENT;
  return typeof argument === 'number' ? argument !== 0 : typeof argument === 'boolean';
}
