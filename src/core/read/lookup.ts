import { setTimeout as sleep } from 'node:timers/promises';
import { FULL } from '../../drivers/batch.js';
import { type Budget, FOR_LOOKUP } from '../backend/link.js';
import { type Entry, purgeable } from '../entry.js';
import { uniqueId } from '../keys.js';
import { tooBusy } from '../storage/batcher.js';
import type { Lock } from '../storage/entry-record.js';
import { Fill, type Permit } from '../storage/fill.js';
import { OwnLock } from '../storage/own-lock.js';
import type { Found, Store } from '../storage/store.js';
import { isUsableOnError } from './freshness.js';
import type { ReadRequest, Served } from './read-request.js';
import { rememberedFor } from './serving.js';

/** How many computations of others a caller waits for before it runs its own. */
export const MAX_TURNS = 3;
const FIRST_POLL = 5;
const LONGEST_POLL = 50;
/** A stale copy asks the backend this often whether another process has finished refreshing it. */
const RECHECK_EVERY = 100;
/** A computation that outlasts its lock's record is not stored in the backend. */
const LEAST_LOCK_TTL = 3_600_000;
const MOST_LOCK_TTL = 30 * 86_400_000;

export type LookupResult =
  | { readonly kind: 'found'; readonly store: Store; readonly entry: Entry; readonly staleReason?: Served['reason'] }
  | { readonly kind: 'missed'; readonly fill: Fill; readonly hasWaited: boolean }
  /** Another process holds the lock. `open`: it says not to wait. */
  | { readonly kind: 'taken' | 'open' };

export interface LookupOptions {
  readonly lockTimeout: number;
  /** Whether a stored entry ends the search. */
  readonly suffices: (entry: Entry) => boolean;
  /** Of a caller who waits. Without one, the search ends as soon as another process turns out to hold the lock. */
  readonly budget: Budget | undefined;
}

/** Reads a key from the backend until it holds a good entry, or this process has the right to compute one. */
export async function findOrLock(store: Store, request: ReadRequest, options: LookupOptions): Promise<LookupResult> {
  const lookup = new Lookup(store, request, options);
  const budget = request.force ? undefined : options.budget;
  for (let poll = FIRST_POLL; lookup.waited < MAX_TURNS * options.lockTimeout; poll *= 1.5) {
    if (!request.force && store.batcher.isBehind) throw tooBusy();
    const attempt = lookup.attempt();
    const outcome = await (budget ? store.link.within(FOR_LOOKUP, budget, attempt) : attempt);
    if (outcome === undefined) {
      // A lock that arrives now guards no computation.
      attempt
        .then((late) => (typeof late === 'object' && late.kind === 'missed' ? late.fill.release() : undefined))
        .catch(() => {});
      throw tooBusy();
    }
    if (typeof outcome !== 'number') return outcome;
    if (outcome === 0) continue;
    lookup.hasWaited = true;
    await sleep(Math.min(poll, LONGEST_POLL, outcome));
    // From here on it waits for a computation, and not for the backend.
    if (budget) budget.spent = 0;
  }
  return { kind: 'taken' };
}

class Lookup {
  hasWaited = false;
  readonly #store: Store;
  readonly #request: ReadRequest;
  readonly #options: LookupOptions;
  readonly #key: string;
  readonly #began = performance.now();

  constructor(store: Store, request: ReadRequest, options: LookupOptions) {
    this.#store = store;
    this.#request = request;
    this.#options = options;
    this.#key = store.keyOf(request);
  }

  get waited(): number {
    return performance.now() - this.#began;
  }

  /** One trip finds the entry or locks an empty key. A number is the time for which another process may hold the lock. */
  async attempt(): Promise<LookupResult | number> {
    const store = this.#store;
    const request = this.#request;
    const { history } = store;
    const key = this.#key;
    // What began before that purge has its number could not be stored.
    if (history.hasPending && history.isPending(purgeable(request, key, request.tags, history.seq)))
      await store.purging;
    if (request.isUnlikelyToStore && this.#options.budget) return this.#lookOnly();
    const { position } = history;
    const own = this.#newLock(uniqueId());
    // A refresh adds a record of its own, which sets it apart from every computation that began earlier.
    const [answer] = await store.send([{ kind: 'add', key, value: own.value }], request.force ? {} : undefined);
    if (answer === true && this.#stillCounts(own.lock)) return this.#missed(undefined, own);
    if (answer !== true) own.forget();
    if (store.isFull(answer)) return this.#missed(undefined, FULL);
    const found = await store.examine(key, answer === true ? own.value.bytes : (answer as Buffer), position);
    if (found.entry) store.options.memory.keepRead(found.entry);
    const lock = request.force ? undefined : this.#lockToRespect(found);
    const outcome = this.#judge(found.entry, lock) ?? (await this.#replace(found, lock?.nonce ?? uniqueId()));
    own.forget();
    return outcome;
  }

  async #lookOnly(): Promise<LookupResult> {
    const [found] = (await this.#store.read([this.#key])) as [Found];
    if (found.entry) this.#store.options.memory.keepRead(found.entry);
    const outcome = this.#judge(found.entry, this.#lockToRespect(found));
    if (typeof outcome === 'object' && outcome.kind === 'found') return outcome;
    return this.#missed(found.entry, outcome === undefined ? found : undefined);
  }

  /** Undefined when it is this process's turn to compute. */
  #judge(entry: Entry | undefined, lock: Lock | undefined): LookupResult | number | undefined {
    const store = this.#store;
    const { policy, force, accepts } = this.#request;
    const now = Date.now();
    const heldFor = lock ? store.clock.toLocal(lock.until) - now : 0;
    if (entry && heldFor > 0 && lock?.isPause) entry.retryAt = now + Math.min(heldFor, policy.originPause);
    if (entry && (force ? accepts?.(entry) === false : this.#options.suffices(entry)))
      return { kind: 'found', store, entry };
    if (heldFor > 0 && !this.#options.budget) {
      if (entry) entry.retryAt = Math.max(entry.retryAt, now + RECHECK_EVERY);
      return { kind: 'taken' };
    }
    if (heldFor <= 0 || lock?.isPause) return undefined;
    if (lock?.isOpen) return { kind: 'open' };
    if (!entry || this.waited <= policy.originTimeout || !isUsableOnError(entry, policy, now)) return heldFor;
    entry.retryAt = now + Math.min(heldFor, policy.originPause);
    return { kind: 'found', store, entry, staleReason: 'origin-timeout' };
  }

  async #replace(found: Found, nonce: string): Promise<LookupResult | number> {
    const { key, bytes: expected, stamp, entryBytes } = found;
    const own = this.#newLock(nonce, found);
    const [answer] = await this.#store.send([
      { kind: 'swap', key, expected, value: own.value, stamp, kept: entryBytes?.length },
    ]);
    if (answer === true) return this.#missed(found.entry, own);
    own.forget();
    return this.#store.isFull(answer) ? this.#missed(found.entry, FULL) : 0;
  }

  /** Its record lasts as long as the entry to come, so that a server which evicts what expires first leaves it alone. */
  #newLock(nonce: string, found?: Found): OwnLock {
    const store = this.#store;
    const { ttl, staleWhileRevalidate, staleIfError } = this.#request.policy;
    const until = store.clock.toStored(Date.now() + this.#options.lockTimeout);
    const lock: Lock = { nonce, epoch: store.history.epoch, seq: store.history.seq, until };
    const life = Math.ceil(ttl + Math.max(staleWhileRevalidate, staleIfError));
    return new OwnLock(store, this.#key, lock, Math.min(Math.max(life, LEAST_LOCK_TTL), MOST_LOCK_TTL), found);
  }

  #lockToRespect({ lock }: Found): Lock | undefined {
    return lock && this.#stillCounts(lock) ? lock : undefined;
  }

  /** Others respect a lock only while no purge has outdated its computation. */
  #stillCounts({ epoch, seq }: Lock): boolean {
    const { history } = this.#store;
    if (epoch !== history.epoch) return false;
    if (seq >= history.lastPurge && !history.hasPending) return true;
    return !history.isReached(purgeable(this.#request, this.#key, this.#request.tags, seq));
  }

  /** The last good copy may be one that only this process kept, or that the backend has evicted. */
  #missed(entry: Entry | undefined, permit: Permit | undefined): LookupResult {
    const previous = entry ?? rememberedFor(this.#store, this.#request);
    return { kind: 'missed', fill: new Fill(this.#store, this.#request, previous, permit), hasWaited: this.hasWaited };
  }
}
