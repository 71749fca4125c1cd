import type { Backend } from '../backend/backend.js';
import { type Budget, FOR_LOOKUP } from '../backend/link.js';
import type { Bookmark, Entry } from '../entry.js';
import { Fill } from '../storage/fill.js';
import { type ComputationOptions, Computations } from './computations.js';
import { Flight, type FlightResult, type Flights } from './flight.js';
import { isUsableOnError, needsNoRefresh, type Policy } from './freshness.js';
import { findOrLock, type LookupResult, MAX_TURNS } from './lookup.js';
import type { ReadRequest, ReadResult, Served } from './read-request.js';
import type { Remakes } from './remakes.js';
import { rememberedFor, usableAs } from './serving.js';

const MAX_WAITERS = 100_000;

/** The one path by which pages, methods and values are read: memory, a flight under way, the backend, the origin. */
export class ReadThrough {
  readonly remakes: Remakes;
  readonly #options: ComputationOptions;
  readonly #computations: Computations;
  readonly #flights: Flights = new Map();
  #callers = 0;
  #waiters = 0;

  constructor(options: ComputationOptions) {
    this.#options = options;
    this.#computations = new Computations(options);
    this.remakes = this.#computations.remakes;
  }

  /** A fresh entry from memory, without a promise. Anything else is for `read`. */
  peek(backend: Backend, key: string | Bookmark, policy: Policy, now: number): Entry | undefined {
    const entry = backend.store?.peek(key, now);
    if (entry === undefined || !needsNoRefresh(entry, policy, now)) return undefined;
    if (entry.tags.length > 0) this.#options.inheritance.handUp(entry.tags);
    return entry;
  }

  /** Rejects only with the origin's own error. */
  read(request: ReadRequest): Promise<ReadResult> {
    return this.#options.inheritance.isCollecting ? this.#readAndHandUp(request) : this.#read(request);
  }

  async #readAndHandUp(request: ReadRequest): Promise<ReadResult> {
    const result = await this.#read(request);
    if (result.kind !== 'variant') this.#options.inheritance.handUp(result.entry?.tags ?? request.tags);
    return result;
  }

  async #read(request: ReadRequest): Promise<ReadResult> {
    const { backend, key } = request;
    const number = ++this.#callers;
    const arrivedAt = Date.now();
    const budget: Budget = { spent: 0 };
    for (let turn = 0; turn < MAX_TURNS; turn++) {
      const store = backend.store ?? (await backend.acquire());
      if (!store) break;
      if (request.force) return await this.#lead(request, budget, false);
      // A copy that could be served is confirmed by the journal alone, without its body.
      const catchingUp = this.#suffices(store.recall(key), request) && store.lease.catchUp();
      const isHeard = !catchingUp || (await store.link.within(FOR_LOOKUP, budget, catchingUp));
      if (store !== backend.store) continue;
      const remembered = isHeard ? store.recall(key) : undefined;
      const served =
        remembered && (catchingUp || store.lease.covers(arrivedAt)) && this.#serve(remembered, request, 'memory');
      if (served) return served;
      if (request.isUnlikelyToStore) return await this.#lead(request, budget, false);
      if (!remembered && this.#computations.isKnownUncacheable(key, arrivedAt)) break;
      const flight = this.#flights.get(key);
      if (!flight?.isWorthJoining(store)) return await this.#lead(request, budget, turn > 0);
      if (this.#waiters >= MAX_WAITERS) break;
      this.#waiters++;
      const result = await flight.join();
      this.#waiters--;
      if (result.failure && request.sharesFailure) throw result.failure.error;
      if (result.unkept) return result.unkept;
      // What began after we arrived is new enough for us, whatever was purged since.
      const isNewEnough = flight.number > number || isStillGood(result, backend, arrivedAt);
      const shared = isNewEnough && this.#share(result, request);
      if (shared) return shared;
    }
    return this.#computations.alone(request, budget);
  }

  #suffices(entry: Entry | undefined, request: ReadRequest): boolean {
    return entry !== undefined && usableAs(entry, request, this.#options.inheritance.isInsideComputation) !== undefined;
  }

  #serve(entry: Entry, request: ReadRequest, from: Served['from']): Served | undefined {
    const use = usableAs(entry, request, this.#options.inheritance.isInsideComputation);
    if (!use) return undefined;
    const now = Date.now();
    const isDue = use.kind !== 'variant' && now >= entry.retryAt && !needsNoRefresh(entry, request.policy, now);
    if (isDue && request.refreshesInBackground !== false) this.#computations.startRefresh(request);
    return { entry, from, ...use };
  }

  #share({ entry, isNew, staleReason }: FlightResult, request: ReadRequest): Served | undefined {
    if (!entry) return undefined;
    const from = isNew ? 'flight' : 'backend';
    if (request.accepts?.(entry) === false) return { kind: 'variant', entry, from };
    if (staleReason && isUsableOnError(entry, request.policy, Date.now())) {
      return { kind: 'stale', entry, from, reason: staleReason };
    }
    // An entry born stale needs the origin's word for each use.
    return isNew && entry.stale > entry.created ? { kind: 'hit', entry, from } : this.#serve(entry, request, from);
  }

  async #lead(request: ReadRequest, budget: Budget, hasWaited: boolean): Promise<ReadResult> {
    const { backend, key } = request;
    const flight = new Flight(this.#flights, key, ++this.#callers, request.tags, budget);
    if (!request.isUnlikelyToStore) this.#flights.set(key, flight);
    const suffices = (entry: Entry): boolean => this.#suffices(entry, request);
    const options = { lockTimeout: this.#options.lockTimeout(), suffices, budget };
    let lookup: LookupResult | undefined;
    try {
      lookup = await backend.use((store) => findOrLock(store, request, options));
    } catch (error) {
      flight.end({});
      throw error;
    }
    if (lookup?.kind === 'found') {
      const result: FlightResult = { isCurrent: true, ...lookup };
      flight.end(result);
      this.remakes.noteFound(lookup.store, request, lookup.entry);
      // It sufficed a moment ago.
      return this.#share(result, request) ?? { kind: 'hit', entry: lookup.entry, from: 'backend' };
    }
    if (lookup?.kind === 'open') {
      this.#computations.stopQueueing(key);
      flight.end({});
    }
    const missed = lookup?.kind === 'missed' ? lookup : undefined;
    const { store } = backend;
    flight.hasWaited = hasWaited || missed?.hasWaited === true;
    const fill = missed?.fill ?? (store && new Fill(store, request, rememberedFor(store, request)));
    return await this.#computations.forFlight(flight, request, fill);
  }
}

function isStillGood({ store, entry, isCurrent }: FlightResult, backend: Backend, arrivedAt: number): boolean {
  // A store that is out of use hears of no purge.
  if (!store || !entry || !isCurrent || store !== backend.store) return false;
  return store.lease.covers(arrivedAt) && store.vouchesFor(entry);
}
