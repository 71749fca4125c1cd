import { setImmediate as nextTurn } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Driver, DriverFactory, DriverItem, DriverSettings, DriverSpace, DriverValue } from '../driver.js';
import { isExpected, maxSizeOf, PINNED_SHARE, refuseOversized } from '../local-rules.js';

const DEFAULT_MAX_SIZE = 64 * 1024 ** 2;
/** What an entry costs beyond its key and bytes: its objects, its allocation and its place in the index. */
const ENTRY_OVERHEAD = 560;
const BATCH_SIZE = 1000;

interface Stored {
  readonly bytes: Buffer;
  /** On the monotonic clock. */
  readonly expires: number;
}

class MemoryDriver implements Driver {
  readonly lease = Number.POSITIVE_INFINITY;
  readonly maxValueSize: number;
  readonly #maxSize: number;
  readonly #ordinary: LRUCache<string, Stored>;
  readonly #pinned: LRUCache<string, Stored>;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
    this.maxValueSize = Math.floor(maxSize / 4);
    this.#ordinary = new LRUCache({ maxSize: Math.ceil(maxSize) });
    this.#pinned = new LRUCache({ maxSize: Math.ceil(maxSize) });
  }

  async connect(): Promise<void> {}

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    // Copies, as from any other driver: what a caller does to its bytes must not change the store.
    return keys.map((key) => {
      const bytes = this.#read(key);
      return bytes && Buffer.from(bytes);
    });
  }

  async set(items: readonly DriverItem[]): Promise<void> {
    for (const item of items) refuseOversized(item, this.maxValueSize);
    for (const item of items) this.#write(item.key, item);
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.#remove(key);
  }

  async swap(key: string, expected: Buffer | undefined, next: DriverValue | undefined): Promise<boolean> {
    refuseOversized(next, this.maxValueSize);
    if (!isExpected(this.#read(key), expected)) return false;
    if (next) this.#write(key, next);
    else this.#remove(key);
    return true;
  }

  async close(): Promise<void> {
    this.#ordinary.clear();
    this.#pinned.clear();
  }

  async *keys(prefix: string): AsyncIterable<readonly string[]> {
    for await (const batch of this.#batches()) {
      const live = batch.filter((key) => key.startsWith(prefix) && this.#timeLeft(key) > 0);
      if (live.length > 0) yield live;
    }
  }

  async prune(): Promise<number> {
    let removed = 0;
    for await (const batch of this.#batches()) {
      for (const key of batch) if (this.#timeLeft(key) <= 0 && this.#remove(key)) removed++;
    }
    return removed;
  }

  async optimize(): Promise<void> {
    await this.prune();
  }

  async space(): Promise<DriverSpace> {
    return { total: this.#maxSize, available: this.#maxSize - this.#used() };
  }

  #read(key: string): Buffer | undefined {
    const stored = this.#pinned.get(key) ?? this.#ordinary.get(key);
    if (stored === undefined || stored.expires > performance.now()) return stored?.bytes;
    this.#remove(key);
    return undefined;
  }

  #write(key: string, value: DriverValue): void {
    // A slice would keep alive all that it was cut from: a slab of Buffer's pool, or a longer string.
    const bytes = Buffer.allocUnsafeSlow(value.bytes.length);
    value.bytes.copy(bytes);
    const ownKey = Buffer.from(key, 'utf16le').toString('utf16le');
    const size = bytes.length + key.length * 2 + ENTRY_OVERHEAD;
    this.#remove(key);
    if (size > this.#maxSize) return;
    while (this.#used() + size > this.#maxSize) this.#nextToEvict().pop();
    const list = value.pinned ? this.#pinned : this.#ordinary;
    list.set(ownKey, { bytes, expires: performance.now() + value.ttl }, { size });
  }

  #remove(key: string): boolean {
    return this.#pinned.delete(key) || this.#ordinary.delete(key);
  }

  #nextToEvict(): LRUCache<string, Stored> {
    const overShare = this.#pinned.calculatedSize > this.#maxSize * PINNED_SHARE;
    return overShare || this.#ordinary.size === 0 ? this.#pinned : this.#ordinary;
  }

  #used(): number {
    return this.#ordinary.calculatedSize + this.#pinned.calculatedSize;
  }

  #timeLeft(key: string): number {
    const stored = this.#pinned.peek(key) ?? this.#ordinary.peek(key);
    return stored ? stored.expires - performance.now() : 0;
  }

  async *#batches(): AsyncIterable<string[]> {
    const keys = [...this.#pinned.keys(), ...this.#ordinary.keys()];
    for (let start = 0; start < keys.length; start += BATCH_SIZE) {
      if (start > 0) await nextTurn();
      yield keys.slice(start, start + BATCH_SIZE);
    }
  }
}

export const memoryDriver: DriverFactory = (settings: DriverSettings): Driver =>
  new MemoryDriver(maxSizeOf(settings, DEFAULT_MAX_SIZE));
