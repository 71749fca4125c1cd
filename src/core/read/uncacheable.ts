import { LRUCache } from 'lru-cache';

const KEY_BYTES = 1_000_000;
const HOLDS_FOR = 120_000;

/** Keys whose last result was not for the cache, so that their callers do not queue: Varnish's hit-for-miss. */
export class Uncacheable {
  readonly #until = new LRUCache<string, number>({
    maxSize: KEY_BYTES,
    sizeCalculation: (_until, key) => key.length + 100,
  });

  holds(key: string, now: number): boolean {
    return (this.#until.get(key) ?? 0) > now;
  }

  add(key: string): void {
    this.#until.set(key, Date.now() + HOLDS_FOR);
  }

  delete(key: string): void {
    this.#until.delete(key);
  }

  /** Also if that was long ago. */
  has(key: string): boolean {
    return this.#until.has(key);
  }
}
