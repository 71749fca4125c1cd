import { UnderWayByKey } from '../../util/under-way.js';
import type { Backend } from '../backend/backend.js';
import type { Entry } from '../entry.js';
import { type Budget, FOR_LOOKUP } from '../link/link.js';
import type { Whereabouts } from '../memory/memory-tier.js';
import { Fill } from '../storage/fill.js';
import type { BackgroundSlots } from './background-slots.js';
import { Computation } from './computation.js';
import { Flight, type FlightResult } from './flight.js';
import { isUsableOnError, needsNoRefresh, type Policy } from './freshness.js';
import { Lookup, type LookupResult, MAX_TURNS } from './lookup.js';
import type { ReadParts } from './parts.js';
import type { ReadRequest, ReadResult, Served } from './read-request.js';
import { Refreshes } from './refreshes.js';
import { rememberedFor, type Use, usableAs } from './serving.js';

const MAX_WAITERS = 100_000;

/** The one path by which pages, methods and values are read: memory, a flight under way, the backend, the origin. */
export class ReadThrough {
  readonly #parts: ReadParts;
  readonly #refreshes: Refreshes;
  readonly #flights = new UnderWayByKey<Flight>();
  #callers = 0;
  #waiters = 0;

  constructor(parts: ReadParts) {
    this.#parts = parts;
    this.#refreshes = new Refreshes(parts);
  }

  /** The slots for background runs. Runs that are not refreshes use them too, so that all count against one limit. */
  get background(): BackgroundSlots {
    return this.#refreshes.slots;
  }

  /** Returns a fresh entry from memory, without making a promise. If there is none, call `read`. */
  peek(backend: Backend, where: Whereabouts, policy: Policy, now: number): Entry | undefined {
    const entry = backend.store?.peek(where, now);
    if (entry === undefined || !needsNoRefresh(entry, policy, now)) return undefined;
    if (entry.tags.length > 0) this.#parts.inheritance.handUp(entry.tags);
    return entry;
  }

  /**
   * Finds the entry or computes it. The promise rejects only if the origin fails, and then with the origin's own error.
   */
  read(request: ReadRequest): Promise<ReadResult> {
    return this.#parts.inheritance.isCollecting ? this.#readAndHandUp(request) : this.#read(request);
  }

  async #readAndHandUp(request: ReadRequest): Promise<ReadResult> {
    const result = await this.#read(request);
    if (result.kind !== 'variant') this.#parts.inheritance.handUp(result.entry?.tags ?? request.tags);
    return result;
  }

  async #read(request: ReadRequest): Promise<ReadResult> {
    const { backend, key } = request;
    const number = ++this.#callers;
    const arrivedAt = Date.now();
    const budget: Budget = { spent: 0 };
    for (let turn = 0; turn <= MAX_TURNS; turn++) {
      const store = backend.store ?? (await backend.acquire());
      if (!store) break;
      if (request.force) return await this.#lead(request, budget, false);
      // If we have a usable copy in memory but the lease has run out, read only the journal to confirm the copy. That
      // saves fetching its body again.
      const copy = store.recall(key);
      const catchingUp = copy && this.#useOf(copy, request) && store.lease.catchUp();
      const isHeard = !catchingUp || (await store.link.within(FOR_LOOKUP, budget, catchingUp));
      if (store !== backend.store) continue;
      const remembered = copy && isHeard ? store.recall(key) : undefined;
      const served =
        remembered && (catchingUp || store.lease.covers(arrivedAt)) && this.#serve(remembered, request, 'memory');
      if (served) return served;
      if (request.isUnlikelyToStore || request.verifying === 'trial') return await this.#lead(request, budget, false);
      const givesUp = turn === MAX_TURNS;
      if (givesUp || (!remembered && this.#parts.uncacheable.holds(key))) {
        // Look once more before computing: a slow computation may have ended, or the app may have set a value.
        const found =
          (givesUp || request.isShared) &&
          (await store.link.within(FOR_LOOKUP, budget, store.read([store.keyOf(request)])));
        const entry = found ? found[0]?.entry : undefined;
        return (entry && this.#serve(entry, request, 'backend')) ?? this.#computeAlone(request, budget);
      }
      const flight = this.#flights.get(key);
      if (!flight?.isWorthJoining(store)) return await this.#lead(request, budget, turn > 0);
      if (this.#waiters >= MAX_WAITERS) break;
      this.#waiters++;
      const result = await flight.join();
      this.#waiters--;
      if (result.failure && request.sharesFailure) throw result.failure.error;
      if (result.unkept) return result.unkept;
      // A flight that began after we arrived is new enough for us, even if a purge has come since.
      const isNewEnough = flight.number > number || isStillGood(result, backend, arrivedAt);
      const shared = isNewEnough && this.#share(result, request);
      if (shared) return shared;
    }
    return this.#computeAlone(request, budget);
  }

  #computeAlone(request: ReadRequest, budget: Budget): Promise<ReadResult> {
    const { store } = request.backend;
    const computation = new Computation(this.#parts, request, store && new Fill(store, request), budget);
    return computation.run().finally(() => this.#parts.inheritance.handUp(computation.tags));
  }

  #useOf(entry: Entry, request: ReadRequest): Use | undefined {
    return usableAs(entry, request, this.#parts.inheritance.isInsideComputation);
  }

  #serve(entry: Entry, request: ReadRequest, from: Served['from']): Served | undefined {
    const use = this.#useOf(entry, request);
    if (!use) return undefined;
    const now = Date.now();
    const isDue = use.kind !== 'variant' && now >= entry.retryAt && !needsNoRefresh(entry, request.policy, now);
    const isVerified = request.verifying !== undefined && use.kind === 'hit';
    if (isDue && !isVerified && request.refreshesInBackground !== false) this.#refreshes.start(request);
    return { entry, from, ...use };
  }

  #share({ entry, isNew, staleReason }: FlightResult, request: ReadRequest): Served | undefined {
    if (!entry) return undefined;
    const from = isNew ? 'flight' : 'backend';
    if (request.accepts?.(entry) === false) return { kind: 'variant', entry, from };
    if (staleReason && isUsableOnError(entry, request.policy, Date.now())) {
      return { kind: 'stale', entry, from, reason: staleReason };
    }
    // An entry that was stale from the start must be confirmed by the origin for each use, so it is not shared as a
    // hit.
    return isNew && entry.stale > entry.created ? { kind: 'hit', entry, from } : this.#serve(entry, request, from);
  }

  /** Looks the key up, and computes it if need be, on behalf of all its callers. */
  async #lead(request: ReadRequest, budget: Budget, hasWaited: boolean): Promise<ReadResult> {
    const parts = this.#parts;
    const { backend, key } = request;
    const flight = new Flight(this.#flights, key, ++this.#callers, request.tags);
    // Other callers do not wait for a refresh, since the entry that it replaces may still be good.
    if (!request.isUnlikelyToStore && !request.force && request.verifying !== 'trial') this.#flights.set(key, flight);
    let lookup: LookupResult | undefined;
    try {
      lookup = await backend.use((store) => new Lookup(parts, store, request, budget).run());
    } catch (error) {
      flight.end({});
      throw error;
    }
    if (lookup?.kind === 'found') {
      const result: FlightResult = { isCurrent: true, ...lookup };
      flight.end(result);
      parts.observer?.onFound(lookup.store, request, lookup.entry);
      // The lookup found the entry usable a moment ago, so it is served even if it has just expired.
      return this.#share(result, request) ?? { kind: 'hit', entry: lookup.entry, from: 'backend' };
    }
    if (lookup?.kind === 'open') {
      parts.uncacheable.add(key);
      flight.end({});
    }
    const missed = lookup?.kind === 'missed' ? lookup : undefined;
    const { store } = backend;
    const fill = missed?.fill ?? (store && new Fill(store, request, rememberedFor(store, request)));
    flight.hasWaited = hasWaited || missed?.hasWaited === true;
    flight.beginComputing(fill, parts.lockTimeout());
    try {
      return await new Computation(parts, request, fill, budget, flight).runOrServeStale();
    } catch (error) {
      flight.end({ failure: { error } });
      throw error;
    } finally {
      parts.inheritance.handUp(flight.tags);
    }
  }
}

function isStillGood({ store, entry, isCurrent }: FlightResult, backend: Backend, arrivedAt: number): boolean {
  // A store that is no longer in use hears of no purges, so its entries cannot be trusted.
  if (!store || !entry || !isCurrent || store !== backend.store) return false;
  return store.lease.covers(arrivedAt) && store.vouchesFor(entry);
}
