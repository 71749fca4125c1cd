import type { Backend } from '../backend/backend.js';
import type { Bookmark, Entry } from '../entry.js';
import { Ticket } from '../storage/ticket.js';
import { findOrClaim, MAX_TURNS } from './claiming.js';
import { Flight, type Landing } from './flight.js';
import { isUsableOnError, needsNoRefresh, type Policy } from './freshness.js';
import { Origin, type OriginOptions } from './origin.js';
import type { ReadRequest, ReadResult, Served } from './read-request.js';
import { rememberedFor, standingOf } from './serving.js';

const MAX_WAITERS = 100_000;

/** The one path by which pages, methods and values are read: memory, a flight under way, the backend, the origin. */
export class ReadThrough {
  readonly #options: OriginOptions;
  readonly #origin: Origin;
  readonly #flights = new Map<string, Flight>();
  #arrivals = 0;
  #waiters = 0;

  constructor(options: OriginOptions) {
    this.#options = options;
    this.#origin = new Origin(options);
  }

  /** A fresh entry from memory, without a promise. Anything else is for `read`. */
  peek(backend: Backend, key: string | Bookmark, policy: Policy, now: number): Entry | undefined {
    const entry = backend.store?.peek(key, now);
    if (entry === undefined || !needsNoRefresh(entry, policy, now)) return undefined;
    if (entry.tags.length > 0) this.#options.inheritance.handUp(entry.tags);
    return entry;
  }

  /** Rejects only with the origin's own error. */
  async read(request: ReadRequest): Promise<ReadResult> {
    const result = await this.#read(request);
    if (result.kind !== 'variant') this.#options.inheritance.handUp(result.entry?.tags ?? request.tags);
    return result;
  }

  async #read(request: ReadRequest): Promise<ReadResult> {
    const { backend, key } = request;
    const arrival = ++this.#arrivals;
    const arrivedAt = Date.now();
    for (let turn = 0; turn < MAX_TURNS; turn++) {
      const store = backend.store ?? (await backend.acquire());
      if (!store) break;
      if (request.force) return this.#lead(request, false);
      const remembered = await store.recall(key).catch(() => undefined);
      const served = remembered && this.#serve(remembered, request, 'memory');
      if (served) return served;
      if (store !== backend.store) continue;
      if (request.isUnlikelyToStore) return this.#lead(request, false);
      if (!remembered && this.#origin.isKnownUncacheable(key, arrivedAt)) break;
      const flight = this.#flights.get(key);
      if (!flight?.isWorthJoining(store)) return this.#lead(request, turn > 0);
      if (this.#waiters >= MAX_WAITERS) break;
      this.#waiters++;
      const landing = await flight.join();
      this.#waiters--;
      if (landing.failure && request.sharesFailure) throw landing.failure.error;
      if (landing.unkept) return landing.unkept;
      // What began after we arrived is new enough for us, whatever was purged since.
      const isNewEnough = flight.number > arrival || isStillGood(landing, backend, arrivedAt);
      const shared = isNewEnough && this.#share(landing, request);
      if (shared) return shared;
    }
    return this.#origin.computeAlone(request);
  }

  #serve(entry: Entry, request: ReadRequest, from: Served['from']): Served | undefined {
    const standing = standingOf(entry, request, this.#options.inheritance.isInsideComputation);
    if (!standing) return undefined;
    const now = Date.now();
    const isDue = standing.kind !== 'variant' && now >= entry.retryAt && !needsNoRefresh(entry, request.policy, now);
    if (isDue && request.refreshesInBackground !== false) this.#origin.startRefresh(request);
    return { ...standing, entry, from };
  }

  #share({ entry, isNew, standsIn }: Landing, request: ReadRequest): Served | undefined {
    if (!entry) return undefined;
    const from = isNew ? 'flight' : 'backend';
    if (request.accepts?.(entry) === false) return { kind: 'variant', entry, from };
    if (standsIn && isUsableOnError(entry, request.policy, Date.now())) {
      return { kind: 'stale', entry, from, reason: standsIn };
    }
    // An entry born stale needs the origin's word for each use.
    return isNew && entry.stale > entry.created ? { kind: 'hit', entry, from } : this.#serve(entry, request, from);
  }

  async #lead(request: ReadRequest, hasWaited: boolean): Promise<ReadResult> {
    const { key } = request;
    // A slow flight that was taken over still ends the wait for everybody.
    const flight = new Flight(++this.#arrivals, request.tags, () => {
      const successor = this.#flights.get(key);
      if (successor && successor.number > flight.number) successor.land({});
    });
    flight.hasWaited = hasWaited;
    if (!request.isUnlikelyToStore) this.#flights.set(key, flight);
    try {
      return await this.#fly(request, flight);
    } finally {
      flight.land({});
      if (this.#flights.get(key) === flight) this.#flights.delete(key);
    }
  }

  async #fly(request: ReadRequest, flight: Flight): Promise<ReadResult> {
    const { backend } = request;
    const { inheritance } = this.#options;
    const lockTimeout = this.#options.lockTimeout();
    const suffices = (entry: Entry): boolean =>
      standingOf(entry, request, inheritance.isInsideComputation) !== undefined;
    const claiming = await backend.use((store) => findOrClaim(store, request, { lockTimeout, suffices, waits: true }));
    if (claiming?.kind === 'claimed') {
      flight.hasWaited ||= claiming.hasWaited === true;
      return this.#origin.computeFor(flight, request, claiming.ticket);
    }
    if (claiming?.kind === 'open') {
      this.#origin.stopQueueing(request.key);
      flight.land({});
    }
    if (claiming?.kind !== 'found') {
      const { store } = backend;
      const ticket = store && new Ticket(store, request, rememberedFor(store, request));
      return this.#origin.computeFor(flight, request, ticket);
    }
    const { store, entry, standsIn } = claiming;
    const landing: Landing = { store, entry, isCurrent: true, standsIn };
    flight.land(landing);
    // It sufficed a moment ago.
    return this.#share(landing, request) ?? { kind: 'hit', entry, from: 'backend' };
  }
}

function isStillGood({ store, entry, isCurrent }: Landing, backend: Backend, arrivedAt: number): boolean {
  // A store that is out of use hears of no purge.
  if (!store || !entry || !isCurrent || store !== backend.store) return false;
  return store.journal.covers(arrivedAt) && store.vouchesFor(entry);
}
