import { LRUCache } from 'lru-cache';
import type { Entry } from './entry.js';

/** The entry object, its anchors, its Buffer and its place in the list. */
const ENTRY_OVERHEAD = 1200;

export interface MemoryUse {
  readonly entries: number;
  readonly bytes: number;
  readonly limit: number;
}

/** The most recently used entries, within a budget of bytes. Whether a copy is still valid is the store's question. */
export class MemoryTier {
  readonly #entries: LRUCache<string, Entry> | undefined;

  constructor(limit: number) {
    this.#entries = limit > 0 ? new LRUCache({ maxSize: limit }) : undefined;
  }

  get isOn(): boolean {
    return this.#entries !== undefined;
  }

  get(key: string): Entry | undefined {
    return this.#entries?.get(key);
  }

  keep(entry: Entry, viewBytes: number = 0): void {
    const text = entry.key.length + entry.name.length + entry.tags.reduce((sum, tag) => sum + tag.length + 100, 0);
    this.#entries?.set(entry.key, entry, { size: ENTRY_OVERHEAD + 2 * text + entry.body.length + viewBytes });
  }

  drop(entry: Entry): boolean {
    return this.#entries?.peek(entry.key) === entry && this.#entries.delete(entry.key);
  }

  /** Keeps what a reader prepared from an entry with it, and counts its size against the budget. */
  attach(entry: Entry, view: unknown, bytes: number): void {
    entry.view = view;
    if (this.drop(entry)) this.keep(entry, Math.ceil(bytes));
  }

  clear(): void {
    this.#entries?.clear();
  }

  use(): MemoryUse {
    const entries = this.#entries;
    return { entries: entries?.size ?? 0, bytes: entries?.calculatedSize ?? 0, limit: entries?.maxSize ?? 0 };
  }
}

/** A slice would keep its whole pool slab or network chunk alive, far beyond what the budget counts. */
export function ownBytes(bytes: Buffer): Buffer {
  if (bytes.buffer.byteLength <= bytes.length * 1.125) return bytes;
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
