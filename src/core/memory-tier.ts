import { LRUCache } from 'lru-cache';
import type { Entry } from './entry.js';

/** The entry object, its anchors, its Buffer and its place in the list. */
const ENTRY_OVERHEAD = 1500;
const SHARE_ON_TRIAL = 1 / 8;

export interface MemoryUse {
  readonly entries: number;
  readonly bytes: number;
  readonly limit: number;
}

type Entries = LRUCache<string, Entry>;

/**
 * The most recently used entries, within a budget of bytes. Whether a copy is still valid is the store's question.
 * A new entry is on trial until it is read, so a crawl of URLs that nobody asks for twice displaces nothing hot.
 */
export class MemoryTier {
  readonly #limit: number;
  readonly #read: Entries;
  readonly #onTrial: Entries;

  constructor(limit: number) {
    this.#limit = limit;
    const trial = Math.floor(limit * SHARE_ON_TRIAL);
    // No entry fits in one byte.
    this.#read = new LRUCache({ maxSize: Math.max(limit - trial, 1) });
    this.#onTrial = new LRUCache({ maxSize: Math.max(trial, 1) });
  }

  get isOn(): boolean {
    return this.#limit > 0;
  }

  get(key: string): Entry | undefined {
    return this.#read.get(key) ?? this.#promote(key);
  }

  /** For an entry that was just written. */
  keep(entry: Entry): void {
    this.#put(this.#read.has(entry.key) ? this.#read : this.#onTrial, entry, sizeOf(entry));
  }

  /** For an entry that was just read from the backend. */
  keepRead(entry: Entry): void {
    this.#put(this.#read, entry, sizeOf(entry));
  }

  drop(entry: Entry): boolean {
    return this.#holderOf(entry)?.delete(entry.key) ?? false;
  }

  /** Keeps what a reader prepared from an entry with it, and counts its size against the budget. */
  attach(entry: Entry, view: unknown, bytes: number): void {
    entry.view = view;
    const holder = this.#holderOf(entry);
    if (holder) this.#put(holder, entry, sizeOf(entry) + Math.ceil(bytes));
  }

  clear(): void {
    this.#read.clear();
    this.#onTrial.clear();
  }

  use(): MemoryUse {
    const [read, onTrial] = [this.#read, this.#onTrial];
    const bytes = read.calculatedSize + onTrial.calculatedSize;
    return { entries: read.size + onTrial.size, bytes, limit: this.#limit };
  }

  #holderOf(entry: Entry): Entries | undefined {
    return [this.#read, this.#onTrial].find((entries) => entries.peek(entry.key) === entry);
  }

  #promote(key: string): Entry | undefined {
    const found = this.#onTrial.info(key);
    if (found) this.#put(this.#read, found.value, found.size as number);
    return found?.value;
  }

  #put(wanted: Entries, entry: Entry, size: number): void {
    // lru-cache would keep the old size of a value that is set again.
    this.#read.delete(entry.key);
    this.#onTrial.delete(entry.key);
    (size > this.#onTrial.maxSize ? this.#read : wanted).set(entry.key, entry, { size });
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
