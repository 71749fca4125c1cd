import { type Place, UnderWayByKey } from '../../util/under-way.js';
import type { Entry } from '../entry.js';
import { Ghosts } from './ghosts.js';

/**
 * Measured sizes. The first is an entry object with its times, id, backend key, meta and place in the Map. The second
 * is its Buffer.
 */
const ENTRY_OVERHEAD = 560;
const BUFFER_OVERHEAD = 200;
const TAG_OVERHEAD = 60;
const SHARE_ON_PROBATION = 1 / 8;
/**
 * While the tier has room, entries on probation may take this many bytes for each byte of entries that were read again.
 */
const PROBATION_BYTES_PER_READ_BYTE = 16;
/**
 * While nothing is read twice, as during a crawl, entries on probation take at most this many bytes. They are then
 * evicted soon enough for V8's quick collections to free them, so tens of megabytes of dead pages do not pile up.
 */
const LEAST_ON_PROBATION = 1024 * 1024;
const MAX_READS = 3;
/**
 * Stands for a body that a view has replaced. It is compared by identity, to tell it from a body that is really empty.
 */
const REPLACED_BODY = Buffer.alloc(0);

/** An entry's key, or its place in the tier, which saves looking the key up. */
export type Whereabouts = string | Place<Entry>;

export interface MemoryUse {
  readonly entries: number;
  readonly bytes: number;
  readonly limit: number;
}

/** Entries, oldest first, and their bytes. */
class Queue {
  bytes = 0;
  oldest: Entry | undefined;
  #newest: Entry | undefined;

  add(entry: Entry): void {
    entry.queue = this;
    entry.older = this.#newest;
    if (this.#newest) this.#newest.newer = entry;
    else this.oldest = entry;
    this.#newest = entry;
    this.bytes += entry.size;
  }

  delete(entry: Entry): void {
    const { older, newer } = entry;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    entry.queue = entry.older = entry.newer = undefined;
    this.bytes -= entry.size;
  }
}

/**
 * Keeps entries in this process, within a budget of bytes. The store decides whether a copy is still valid. Eviction
 * follows S3-FIFO. A hit only raises a count, which is quicker than reordering a list, and each count saves its entry
 * from one eviction. A new entry is "on probation" in a small queue until it is read again. So a crawl of URLs that
 * nobody asks for twice takes little memory, and displaces nothing hot.
 */
export class MemoryTier {
  readonly #limit: number;
  readonly #entries = new UnderWayByKey<Entry>();
  readonly #onProbation = new Queue();
  readonly #proven = new Queue();
  readonly #ghosts: Ghosts;
  /** The bytes of those entries on probation that have been read. */
  #readBytes = 0;

  constructor(limit: number) {
    this.#limit = limit;
    this.#ghosts = new Ghosts(limit);
  }

  get isOn(): boolean {
    return this.#limit > 0;
  }

  get(where: Whereabouts): Entry | undefined {
    const entry = typeof where === 'string' ? this.#entries.get(where) : where.item;
    if (entry !== undefined && entry.reads < MAX_READS && ++entry.reads === 1 && entry.queue === this.#onProbation) {
      this.#readBytes += entry.size;
    }
    return entry;
  }

  /** Like `get`, but does not count as a read. */
  find(key: string): Entry | undefined {
    return this.#entries.get(key);
  }

  /** The place is empty once the key's present entry has left the tier. */
  placeOf(key: string): Place<Entry> | undefined {
    return this.#entries.placeOf(key);
  }

  /** All entries. Looking at them does not count as a read. */
  entries(): Iterable<Entry> {
    return this.#entries.list();
  }

  /**
   * Keeps an entry that was just written. If it replaces another, its key is known to be in use, and it skips the
   * probation.
   */
  keep(entry: Entry): void {
    this.#put(entry, !this.find(entry.key));
  }

  /**
   * Keeps an entry that was just read from the backend. In a full tier it goes on probation, unless its key was here
   * recently.
   */
  keepRead(entry: Entry): void {
    const hasRoom = this.#proven.bytes + sizeOf(entry) <= this.#limit * (1 - 2 * SHARE_ON_PROBATION);
    this.#put(entry, !hasRoom && !this.find(entry.key) && !this.#ghosts.has(entry.backendKey));
  }

  drop(entry: Entry): void {
    if (!entry.queue) return;
    this.#takeOut(entry);
    this.#entries.delete(entry.key, entry);
  }

  /**
   * Attaches a view, which is what a reader has prepared from the entry, and counts its bytes against the budget. With
   * `replacesBody`, readers need only the view, and the body is dropped.
   */
  attach(entry: Entry, view: unknown, bytes: number, replacesBody: boolean = false): void {
    const queue = entry.queue as Queue | undefined;
    entry.view = view;
    if (!queue) return;
    if (replacesBody) Object.assign(entry, { body: REPLACED_BODY });
    const growth = sizeOf(entry) + Math.ceil(bytes) - entry.size;
    entry.size += growth;
    queue.bytes += growth;
    if (queue === this.#onProbation && entry.reads > 0) this.#readBytes += growth;
    if (entry.size > this.#limit) this.drop(entry);
    else this.#makeRoom(entry);
  }

  clear(): void {
    for (const entry of this.#entries.list()) this.drop(entry);
  }

  use(): MemoryUse {
    return { entries: this.#entries.size, bytes: this.#onProbation.bytes + this.#proven.bytes, limit: this.#limit };
  }

  #put(entry: Entry, isNew: boolean): void {
    const old = this.#entries.get(entry.key);
    if (old) this.drop(old);
    entry.size = sizeOf(entry);
    if (entry.size > this.#limit) return;
    this.#entries.set(entry.key, entry);
    (isNew ? this.#onProbation : this.#proven).add(entry);
    this.#makeRoom(entry);
  }

  #makeRoom(spared: Entry): void {
    const [onProbation, proven] = [this.#onProbation, this.#proven];
    const share = this.#limit * SHARE_ON_PROBATION;
    const canLeaveProbation = (): boolean => onProbation.oldest !== undefined && onProbation.oldest !== spared;
    const least = Math.min(share, LEAST_ON_PROBATION);
    const earned = (): number => Math.max(least, (this.#readBytes + proven.bytes) * PROBATION_BYTES_PER_READ_BYTE);
    while (onProbation.bytes > earned() && canLeaveProbation()) this.#judge(onProbation.oldest as Entry);
    while (onProbation.bytes + proven.bytes > this.#limit) {
      const hasOthers = proven.bytes > (spared.queue === proven ? spared.size : 0);
      const isProbationFirst = !hasOthers || (onProbation.bytes > share && canLeaveProbation());
      const oldest = (isProbationFirst ? onProbation.oldest : proven.oldest) as Entry;
      if (oldest === spared && oldest.reads === 0) this.get(oldest.key);
      this.#judge(oldest);
    }
  }

  #judge(entry: Entry): void {
    const wasOnProbation = entry.queue === this.#onProbation;
    this.#takeOut(entry);
    if (entry.reads === 0) {
      this.#entries.delete(entry.key, entry);
      this.#ghosts.add(entry.backendKey, entry.size);
    } else {
      entry.reads = wasOnProbation ? 0 : entry.reads - 1;
      this.#proven.add(entry);
    }
  }

  #takeOut(entry: Entry): void {
    if (entry.queue === this.#onProbation && entry.reads > 0) this.#readBytes -= entry.size;
    (entry.queue as Queue).delete(entry);
  }
}

function sizeOf({ key, name, tags, body }: Entry): number {
  const text = key.length + name.length + tags.reduce((sum, tag) => sum + tag.length + TAG_OVERHEAD, 0);
  return ENTRY_OVERHEAD + text + (body === REPLACED_BODY ? 0 : BUFFER_OVERHEAD + body.length);
}
