import { setImmediate as nextTurn } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { copyOf } from '../../util/bytes.js';
import type { Answer, BatchAnswer, LogAnswer, LogRequest, Step } from '../batch.js';
import type { Driver, DriverFactory, DriverSettings, DriverSpace } from '../driver.js';
import { BatchDriver } from '../local/batch-driver.js';
import {
  answerTo,
  logLengthFor,
  maxSizeOf,
  PINNED_SHARE,
  refuseOversized,
  takesEffect,
  writtenBy,
} from '../local/rules.js';
import { type Log, readLog, updateLog } from '../log.js';

const DEFAULT_MAX_SIZE = 64 * 1024 ** 2;
/** What an entry costs beyond its key and bytes: its objects, its allocation and its place in the index. */
const ENTRY_OVERHEAD = 560;
const LOG_RECORD_OVERHEAD = 32;
const BATCH_SIZE = 1000;
const NO_BYTES = Buffer.alloc(0);

interface Slot {
  readonly bytes: Buffer;
  /** On the monotonic clock. */
  readonly expires: number;
  readonly log?: Log;
}

class MemoryDriver extends BatchDriver implements Driver {
  readonly lease = Number.POSITIVE_INFINITY;
  readonly maxValueSize: number;
  readonly #maxSize: number;
  readonly #ordinary: LRUCache<string, Slot>;
  readonly #pinned: LRUCache<string, Slot>;

  constructor(maxSize: number) {
    super();
    this.#maxSize = maxSize;
    this.maxValueSize = Math.floor(maxSize / 4);
    this.#ordinary = new LRUCache({ maxSize: Math.ceil(maxSize) });
    this.#pinned = new LRUCache({ maxSize: Math.ceil(maxSize) });
  }

  async connect(): Promise<void> {}

  async batch(steps: readonly Step[], log: LogRequest | undefined): Promise<BatchAnswer> {
    refuseOversized(steps, this.maxValueSize);
    return { answers: steps.map((step) => this.#take(step)), log: log && this.#visit(log) };
  }

  progress(): number {
    return 0;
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

  #take(step: Step): Answer {
    const found = this.#read(step.key)?.bytes;
    if (!takesEffect(step, found)) return answerTo(step, found);
    const value = writtenBy(step);
    if (!value) this.#remove(step.key);
    else {
      // A copy, as in any other driver: what a caller does to its bytes must not change the store.
      const stored = { bytes: copyOf(value.bytes), expires: performance.now() + value.ttl };
      this.#write(step.key, stored, value.bytes.length, value.pinned ? this.#pinned : this.#ordinary);
    }
    return true;
  }

  #visit(request: LogRequest): LogAnswer {
    const found = this.#read(request.key)?.log;
    const log = updateLog(found, request, logLengthFor(this.#maxSize));
    if (log !== found) {
      const length = log.records.reduce((sum, record) => sum + record.length + LOG_RECORD_OVERHEAD, 0);
      this.#write(request.key, { bytes: NO_BYTES, expires: Number.POSITIVE_INFINITY, log }, length, this.#pinned);
    }
    return readLog(log, request);
  }

  #read(key: string): Slot | undefined {
    const stored = this.#pinned.get(key) ?? this.#ordinary.get(key);
    if (stored === undefined || stored.expires > performance.now()) return stored;
    this.#remove(key);
    return undefined;
  }

  #write(key: string, stored: Slot, length: number, list: LRUCache<string, Slot>): void {
    // Copy the key. It may be a slice of a longer string, and would keep that whole string alive.
    const ownKey = Buffer.from(key, 'utf16le').toString('utf16le');
    const size = length + key.length * 2 + ENTRY_OVERHEAD;
    this.#remove(key);
    if (size > this.#maxSize) return;
    while (this.#used() + size > this.#maxSize) this.#nextToEvict().pop();
    list.set(ownKey, stored, { size });
  }

  #remove(key: string): boolean {
    return this.#pinned.delete(key) || this.#ordinary.delete(key);
  }

  #nextToEvict(): LRUCache<string, Slot> {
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
