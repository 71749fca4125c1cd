import type { Bookmark, Entry } from '../entry.js';

/** The entry object, its anchors, its Buffer and its place in the list. */
const ENTRY_OVERHEAD = 1500;
const SHARE_ON_TRIAL = 1 / 8;

export interface MemoryUse {
  readonly entries: number;
  readonly bytes: number;
  readonly limit: number;
}

interface Place {
  readonly entry: Entry;
  older: Place | undefined;
  newer: Place | undefined;
}

/** Entries, oldest first, and their bytes. A Set would search past all that has left it to find its oldest. */
class Queue {
  bytes = 0;
  readonly #places = new Map<Entry, Place>();
  #oldest: Place | undefined;
  #newest: Place | undefined;

  get oldest(): Entry | undefined {
    return this.#oldest?.entry;
  }

  has(entry: Entry): boolean {
    return this.#places.has(entry);
  }

  add(entry: Entry): void {
    const place: Place = { entry, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = place;
    else this.#oldest = place;
    this.#newest = place;
    this.#places.set(entry, place);
    this.bytes += entry.size;
  }

  delete(entry: Entry): boolean {
    const place = this.#places.get(entry);
    if (!place) return false;
    const { older, newer } = place;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    this.#places.delete(entry);
    this.bytes -= entry.size;
    return true;
  }
}

/**
 * Entries in use, within a budget of bytes. Whether a copy is still valid is the store's question.
 * A hit only marks its entry, which is quicker than reordering a list, and a marked entry is spared one eviction.
 * A new entry is on trial, so a crawl of URLs that nobody asks for twice displaces nothing hot.
 */
export class MemoryTier {
  readonly #limit: number;
  readonly #entries = new Map<string, Entry>();
  readonly #onTrial = new Queue();
  readonly #proven = new Queue();

  constructor(limit: number) {
    this.#limit = limit;
  }

  get isOn(): boolean {
    return this.#limit > 0;
  }

  get(key: string | Bookmark): Entry | undefined {
    const entry = typeof key === 'string' ? this.#entries.get(key) : key.entry;
    if (entry !== undefined) entry.wasRead = true;
    return entry;
  }

  bookmark(entry: Entry): Bookmark {
    entry.bookmark ??= { key: entry.key, entry: this.#entries.get(entry.key) === entry ? entry : undefined };
    return entry.bookmark;
  }

  /** For an entry that was just written. One that replaces another has a key that is in use. */
  keep(entry: Entry): void {
    this.#put(entry, sizeOf(entry), !this.#entries.has(entry.key));
  }

  /** For an entry that was just read from the backend. */
  keepRead(entry: Entry): void {
    this.#put(entry, sizeOf(entry), false);
  }

  drop(entry: Entry): void {
    if (this.#onTrial.delete(entry) || this.#proven.delete(entry)) this.#forget(entry);
  }

  /** Keeps what a reader prepared from an entry with it, and counts its size against the budget. */
  attach(entry: Entry, view: unknown, bytes: number): void {
    entry.view = view;
    if (this.#entries.get(entry.key) !== entry) return;
    this.#put(entry, sizeOf(entry) + Math.ceil(bytes), this.#onTrial.has(entry));
  }

  clear(): void {
    for (const entry of this.#entries.values()) this.drop(entry);
  }

  use(): MemoryUse {
    return { entries: this.#entries.size, bytes: this.#onTrial.bytes + this.#proven.bytes, limit: this.#limit };
  }

  #put(entry: Entry, size: number, isNew: boolean): void {
    const old = this.#entries.get(entry.key);
    if (old) this.drop(old);
    if (size > this.#limit) return;
    const trialLimit = this.#limit * SHARE_ON_TRIAL;
    const isOnTrial = isNew && size <= trialLimit;
    if (isOnTrial) this.#evict(this.#onTrial, () => this.#onTrial.bytes + size > trialLimit);
    const isFull = (): boolean => this.#onTrial.bytes + this.#proven.bytes + size > this.#limit;
    // Entries that pass their trial on the way may have to go as well, for a very large one.
    for (const queue of [this.#proven, this.#onTrial, this.#proven]) this.#evict(queue, isFull);
    entry.size = size;
    this.#entries.set(entry.key, entry);
    (isOnTrial ? this.#onTrial : this.#proven).add(entry);
  }

  #forget(entry: Entry): void {
    this.#entries.delete(entry.key);
    if (entry.bookmark) entry.bookmark.entry = undefined;
    entry.bookmark = undefined;
  }

  #evict(queue: Queue, isFull: () => boolean): void {
    for (let entry = queue.oldest; entry && isFull(); entry = queue.oldest) {
      queue.delete(entry);
      if (entry.wasRead) this.#proven.add(entry);
      else this.#forget(entry);
      entry.wasRead = false;
    }
  }
}

function sizeOf(entry: Entry): number {
  const text = entry.key.length + entry.name.length + entry.tags.reduce((sum, tag) => sum + tag.length + 100, 0);
  return ENTRY_OVERHEAD + 2 * text + entry.body.length;
}

/** A slice would keep its whole pool slab or network chunk alive, far beyond what the budget counts. */
export function ownBytes(bytes: Buffer): Buffer {
  if (bytes.buffer.byteLength <= bytes.length * 1.125) return bytes;
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
