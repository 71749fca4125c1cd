import { type Answer, FULL, type Step, type SwapStep } from '../../drivers/batch.js';
import { ownBytes } from '../../util/bytes.js';
import type { UnderWay } from '../../util/under-way.js';
import { type Address, createEntry, type Entry } from '../entry.js';
import { Checkpoints } from '../invalidation/checkpoints.js';
import { type History, PURGED } from '../invalidation/history.js';
import { Journal, type News } from '../invalidation/journal.js';
import { Lease } from '../invalidation/lease.js';
import { entryKey } from '../keys.js';
import type { BackendClock } from '../link/clock.js';
import type { Link } from '../link/link.js';
import type { MemoryTier, Whereabouts } from '../memory/memory-tier.js';
import { Batcher } from './batcher.js';
import { decodeEntry, inflateBody, type Lock, splitLock, toLocal } from './entry-record.js';
import { inherit, readOldEntry } from './format-1/entries.js';

export interface StoreOptions {
  readonly memory: MemoryTier;
  readonly compress: boolean;
  readonly maxEntry: () => number;
  /** A short hash of `cache_release`. */
  readonly release: string | undefined;
  readonly onFull: () => void;
}

/** A lock that this process holds. If the link breaks, the next store can still release it. */
export interface HeldLock {
  unlockStep(): SwapStep;
  readonly lock: Lock;
  /** Resolves when the lock is released, or has run out. */
  ended(): Promise<unknown>;
  forget(): void;
}

/** What this process knows of a backend. It is kept when the link breaks, and the next store goes on with it. */
export interface Knowledge {
  readonly history: History;
  readonly clock: BackendClock;
  readonly locks: UnderWay<HeldLock>;
  readonly lease: () => number;
}

/** What was found under an entry's key. */
export interface KeyContents {
  readonly key: string;
  /**
   * `bytes` is the value exactly as it was read, which the swap that replaces it must expect. To recognise that value,
   * it is enough to compare its length and its first `stamp` bytes.
   */
  readonly bytes: Buffer | undefined;
  readonly stamp: number | undefined;
  readonly lock: Lock | undefined;
  /** The entry, if it is still valid. It may be stale. */
  readonly entry: Entry | undefined;
  readonly entryBytes: Buffer | undefined;
  /** True if the key holds an entry that no process can use any more, so that a sweep may delete it. */
  readonly isDead: boolean;
  /** True if the entry is removed by a purge that this process made, and that the journal has not numbered yet. */
  readonly isPurging: boolean;
  /** An entry that may be valid, but is older than a gap in the history, so we cannot be sure. */
  readonly doubted: Entry | undefined;
}

/**
 * A store is one namespace on one link. Its reads return only valid entries. It does not trust copies that an earlier
 * store left in memory.
 */
export class Store {
  readonly link: Link;
  readonly options: StoreOptions;
  readonly history: History;
  readonly clock: BackendClock;
  readonly locks: UnderWay<HeldLock>;
  readonly lease: Lease;
  readonly batcher: Batcher;
  readonly checkpoints: Checkpoints;
  /** Settles when the journal has taken this process's latest purge. */
  purging: Promise<unknown> | undefined;
  readonly #journal: Journal;
  readonly #send = (steps: readonly Step[]): Promise<readonly Answer[]> => this.send(steps);

  constructor(link: Link, options: StoreOptions, { history, clock, locks, lease }: Knowledge) {
    this.link = link;
    this.options = options;
    this.history = history;
    this.clock = clock;
    this.locks = locks;
    this.lease = new Lease(lease, () => this.send([]));
    this.#journal = new Journal(history, () => clock.toStored(Date.now()));
    this.batcher = new Batcher(link, this.#journal, (sentAt) => this.lease.renewFrom(sentAt));
    this.checkpoints = new Checkpoints(history, this.#send);
    history.noteAllWritten();
  }

  async open(): Promise<void> {
    await this.clock.measure(this.link);
    // Only a process that knows no epoch yet adopts the entries of format 1. A process that knows one may have seen
    // purges that the backend has since lost.
    await (this.history.epoch === '' ? inherit(this.#send, () => this.history.epoch) : this.send([]));
  }

  keyOf(address: Address): string {
    return entryKey(address, this.options.release);
  }

  /** Sends steps in one trip, shared with any other calls made now. With no steps, it only reads the journal. */
  send(steps: readonly Step[], news?: News): Promise<readonly Answer[]> {
    if (!this.clock.isDue(Date.now())) return this.batcher.send(steps, news);
    const measuring = this.clock.measure(this.link);
    return Promise.all([this.batcher.send(steps, news), measuring]).then(([answers]) => answers);
  }

  /** Whether an answer says that the backend had no room. If so, this also reports it. */
  isFull(answer: Answer): boolean {
    if (answer === FULL) this.options.onFull();
    return answer === FULL;
  }

  /** The copy in memory, if we know that it is valid without asking the backend. It may be stale. */
  peek(where: Whereabouts, now: number): Entry | undefined {
    const entry = this.options.memory.get(where);
    return entry !== undefined && this.lease.holds(now) ? this.#ifValid(entry, now) : undefined;
  }

  /** Like `peek`, but the caller must check the lease itself, and the memory tier does not count this as a read. */
  recall(key: string): Entry | undefined {
    const entry = this.options.memory.find(key);
    return entry && this.#ifValid(entry, Date.now());
  }

  /**
   * Whether the entry has survived every change that this process knows of. If a soft purge reaches the entry, this
   * also marks it stale.
   */
  vouchesFor(entry: Entry): boolean {
    const { history } = this;
    if (entry.history !== history) return false;
    if (entry.checked === history.position) return true;
    if (history.mayBeWritten(entry.backendKey, entry.checked)) return false;
    if (history.purgedAt > entry.checked && !this.survivesPurges(entry)) return false;
    entry.checked = history.position;
    return true;
  }

  survivesPurges(entry: Entry): boolean {
    const staleAt = this.history.staleAt(entry);
    if (staleAt === PURGED || this.history.gapsFor(entry).length > 0) return false;
    if (Number.isFinite(staleAt)) entry.stale = Math.min(entry.stale, this.clock.toLocal(staleAt), Date.now());
    return true;
  }

  /** Reads keys in one trip. It takes more only if an entry's purges must be loaded from checkpoints. */
  async read(keys: readonly string[]): Promise<KeyContents[]> {
    const { position } = this.history;
    const answers = await this.send(keys.map((key) => ({ kind: 'get', key })));
    return Promise.all(keys.map((key, index) => this.examine(key, answers[index] as Buffer | undefined, position)));
  }

  /** Decodes and checks what a key held. `position` is the history's position from before the key was read. */
  async examine(key: string, bytes: Buffer | undefined, position: number): Promise<KeyContents> {
    const { history, options } = this;
    const { lock, rest } = splitLock(bytes);
    const record = rest && (decodeEntry(key, rest) ?? (await readOldEntry(this.#send, key, rest)));
    const stamp = bytes && record && bytes.length - record.body.length;
    const nothing: KeyContents = {
      key,
      bytes,
      stamp,
      lock,
      entry: undefined,
      entryBytes: undefined,
      isDead: false,
      isPurging: false,
      doubted: undefined,
    };
    if (!record) return nothing;
    const { epoch, inflatedSize } = record.head;
    const body = inflatedSize ? await inflateBody(record.body, inflatedSize, options.maxEntry()) : record.body;
    if (!body) return nothing;
    const fields = toLocal(record.head, this.clock);
    const entry = createEntry(key, fields, options.memory.isOn ? ownBytes(body) : body, history, position);
    if (epoch === history.epoch && entry.seq > history.seq) await this.#confirmRecord(epoch, entry.seq);
    const loading = epoch === history.epoch && this.checkpoints.loadFor(entry);
    if (loading) await loading;
    if (epoch !== history.epoch || Date.now() >= entry.gone) return { ...nothing, isDead: true };
    if (this.survivesPurges(entry)) return { ...nothing, entry, entryBytes: rest };
    const isDead = history.staleAt(entry) === PURGED;
    return { ...nothing, isDead, isPurging: history.isPending(entry), doubted: isDead ? undefined : entry };
  }

  /**
   * Called for an entry whose number is higher than that of any record we have read. If the journal lacks that record
   * too, a failover has lost it, and new purges would get numbers too low to reach the entry. We then start a new
   * epoch.
   */
  async #confirmRecord(epoch: string, seq: number): Promise<void> {
    await this.send([]);
    if (this.history.epoch !== epoch || this.history.seq >= seq) return;
    this.#journal.discard(epoch);
    await this.send([]);
  }

  #ifValid(entry: Entry, now: number): Entry | undefined {
    if (now < entry.gone && this.vouchesFor(entry)) return entry;
    this.options.memory.drop(entry);
    return undefined;
  }
}
