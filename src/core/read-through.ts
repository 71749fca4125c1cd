import { LRUCache } from 'lru-cache';
import { messageOf, XCacheError } from '../errors.js';
import type { Backend } from './backend.js';
import { findOrClaim, MAX_TURNS } from './claiming.js';
import { Computation, type Ending } from './computation.js';
import type { Entry } from './entry.js';
import { Flight, type Landing } from './flight.js';
import { freshUntil, isUsableOnError, isUsableWhileRevalidating, needsNoRefresh, type Policy } from './freshness.js';
import type { Inheritance } from './inheritance.js';
import type { PendingWork } from './pending-work.js';
import type { ReadRequest, ReadResult, Served } from './read-request.js';
import type { Store } from './store.js';
import { Ticket } from './ticket.js';

const MAX_WAITERS = 100_000;
const MAX_REFRESHES = 256;
const UNCACHEABLE_KEY_BYTES = 1_000_000;
const UNCACHEABLE_FOR = 120_000;

export interface ReadThroughOptions {
  readonly inheritance: Inheritance;
  readonly pending: PendingWork;
  readonly lockTimeout: () => number;
  /** A computation may read entries of other backends, which must be no older than what its own has heard of. */
  readonly beforeComputing: (backend: Backend) => Promise<unknown> | undefined;
  readonly onError: (error: XCacheError) => void;
}

/** The one path by which pages, methods and values are read: memory, then a flight under way, then the backend, then the origin. */
export class ReadThrough {
  readonly #options: ReadThroughOptions;
  readonly #flights = new Map<string, Flight>();
  readonly #refreshes = new LRUCache<string, number>({ max: MAX_REFRESHES });
  readonly #uncacheable = new LRUCache<string, number>({
    maxSize: UNCACHEABLE_KEY_BYTES,
    sizeCalculation: (_until, key) => key.length + 100,
  });
  #arrivals = 0;
  #waiters = 0;

  constructor(options: ReadThroughOptions) {
    this.#options = options;
  }

  /** A fresh entry from memory, without a promise. Anything else is for `read`. */
  peek(backend: Backend, key: string, policy: Policy, now: number): Entry | undefined {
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
    const arrival = ++this.#arrivals;
    const arrivedAt = Date.now();
    for (let turn = 0; turn < MAX_TURNS; turn++) {
      const store = request.backend.store ?? (await request.backend.acquire());
      if (!store) return this.#computeAlone(request, undefined);
      if (request.force) return this.#lead(request);
      const remembered = await store.recall(request.key).catch(() => undefined);
      const served = remembered && this.#serve(remembered, request, 'memory');
      if (served) return served;
      if (!remembered && (this.#uncacheable.get(request.key) ?? 0) > arrivedAt) break;
      const flight = this.#flights.get(request.key);
      if (!flight?.isWorthJoining(store)) return this.#lead(request);
      if (this.#waiters >= MAX_WAITERS) break;
      this.#waiters++;
      const landing = await flight.join();
      this.#waiters--;
      if (landing.failure && request.sharesFailure) throw landing.failure.error;
      // What began after we arrived is new enough for us, whatever was purged since.
      const shared = (flight.number > arrival || isStillGood(landing, arrivedAt)) && this.#share(landing, request);
      if (shared) return shared;
    }
    return this.#computeAlone(request, request.backend.store);
  }

  #standing(entry: Entry, request: ReadRequest): Omit<Served, 'entry' | 'from'> | undefined {
    const { policy } = request;
    const now = Date.now();
    if (request.accepts?.(entry) === false) return { kind: 'variant' };
    if (now < freshUntil(entry, policy)) return { kind: 'hit' };
    // Inside another computation, a stale result would be stored again as fresh.
    const mayRevalidate = request.refreshesInBackground !== false && !this.#options.inheritance.isInsideComputation;
    if (mayRevalidate && isUsableWhileRevalidating(entry, policy, now))
      return { kind: 'stale', reason: 'revalidating' };
    if (now < entry.retryAt && isUsableOnError(entry, policy, now)) return { kind: 'stale', reason: 'origin-error' };
    return undefined;
  }

  #serve(entry: Entry, request: ReadRequest, from: Served['from']): Served | undefined {
    const standing = this.#standing(entry, request);
    if (!standing) return undefined;
    const now = Date.now();
    const isDue = standing.kind !== 'variant' && now >= entry.retryAt && !needsNoRefresh(entry, request.policy, now);
    if (isDue && request.refreshesInBackground !== false) this.#startRefresh(request);
    return { ...standing, entry, from };
  }

  #share({ entry, isNew }: Landing, request: ReadRequest): Served | undefined {
    if (!entry) return undefined;
    if (!isNew) return this.#serve(entry, request, 'backend');
    // An entry born stale needs the origin's word for each use.
    if (entry.stale <= entry.created) return this.#serve(entry, request, 'flight');
    return { kind: request.accepts?.(entry) === false ? 'variant' : 'hit', entry, from: 'flight' };
  }

  async #lead(request: ReadRequest): Promise<ReadResult> {
    const flight = new Flight(++this.#arrivals, request.tags);
    this.#flights.set(request.key, flight);
    try {
      return await this.#fly(request, flight);
    } finally {
      flight.land({});
      if (this.#flights.get(request.key) === flight) this.#flights.delete(request.key);
    }
  }

  async #fly(request: ReadRequest, flight: Flight): Promise<ReadResult> {
    const lockTimeout = this.#options.lockTimeout();
    const suffices = (entry: Entry): boolean => this.#standing(entry, request) !== undefined;
    const claiming = await request.backend.use((store) =>
      findOrClaim(store, request, { lockTimeout, suffices, waits: true }),
    );
    if (claiming?.kind === 'found') {
      const { store, entry } = claiming;
      flight.land({ store, entry, isCurrent: true });
      // It sufficed a moment ago.
      return this.#serve(entry, request, 'backend') ?? { kind: 'hit', entry, from: 'backend' };
    }
    const { ticket, previous } = claiming?.kind === 'claimed' ? claiming : { ticket: undefined, previous: undefined };
    const computation = new Computation({ request, ticket, previous, tags: flight.tags });
    flight.beginComputing(ticket, lockTimeout);
    const ending = this.#run(request, computation).then(({ result, landing }) => {
      flight.land(landing);
      // A slow flight that was taken over still ends the wait for everybody.
      const successor = this.#flights.get(request.key);
      if (landing.isCurrent && successor && successor.number > flight.number) successor.land({});
      return result;
    });
    const standIn = async (reason: Served['reason']): Promise<Served | undefined> => {
      const entry = await computation.lastGoodCopy();
      if (entry) flight.land({ store: ticket?.store, entry, isCurrent: true });
      return entry && { kind: 'stale', entry, from: 'backend', reason };
    };
    try {
      const isLate = computation.canServeStale() && (await outlasts(ending, request.policy.originTimeout));
      return (isLate && (await standIn('origin-timeout'))) || (await ending);
    } catch (error) {
      const served = await standIn('origin-error');
      if (!served) flight.land({ failure: { error } });
      if (!served) throw error;
      this.#reportFailedRefresh(request, error);
      return served;
    }
  }

  async #computeAlone(request: ReadRequest, store: Store | undefined): Promise<ReadResult> {
    const isLikelyDeclined = this.#uncacheable.has(request.key);
    // Any other key may be deleted meanwhile, which only a claim would notice.
    const ticket = store && isLikelyDeclined ? new Ticket(store, request) : undefined;
    const lack = store ? 'waited-too-long' : 'no-backend';
    const tags = new Set(request.tags);
    const computation = new Computation({ request, ticket, previous: undefined, tags, isLikelyDeclined, lack });
    return (await this.#run(request, computation)).result;
  }

  async #run(request: ReadRequest, computation: Computation): Promise<Ending> {
    const { beforeComputing, inheritance, pending } = this.#options;
    await beforeComputing(request.backend);
    const ending = await computation.run(inheritance, pending);
    if (ending.isLasting) this.#uncacheable.set(request.key, Date.now() + UNCACHEABLE_FOR);
    else if (ending.landing.entry) this.#uncacheable.delete(request.key);
    return ending;
  }

  #startRefresh(request: ReadRequest): void {
    const { key } = request;
    const now = Date.now();
    if ((this.#refreshes.peek(key) ?? 0) > now) return;
    const until = now + this.#options.lockTimeout();
    this.#refreshes.set(key, until);
    this.#refresh(request)
      .catch((error: unknown) => this.#reportFailedRefresh(request, error))
      .finally(() => this.#refreshes.peek(key) === until && this.#refreshes.delete(key));
  }

  async #refresh(request: ReadRequest): Promise<void> {
    const lockTimeout = this.#options.lockTimeout();
    const suffices = (entry: Entry): boolean =>
      request.accepts?.(entry) === false || needsNoRefresh(entry, request.policy, Date.now());
    const claiming = await request.backend.use((store) =>
      findOrClaim(store, request, { lockTimeout, suffices, waits: false }),
    );
    if (claiming?.kind !== 'claimed') return;
    const { ticket, previous } = claiming;
    await this.#run(
      request,
      new Computation({ request, ticket, previous, tags: new Set(request.tags), isBackground: true }),
    );
  }

  #reportFailedRefresh({ group, name }: ReadRequest, cause: unknown): void {
    const message = `Could not refresh ${JSON.stringify(name)} in ${group}, so its old copy stays: ${messageOf(cause)}`;
    this.#options.onError(new XCacheError('REFRESH_FAILED', message, { cause }));
  }
}

function isStillGood({ store, entry, isCurrent }: Landing, arrivedAt: number): boolean {
  if (!store || !entry || !isCurrent || store.link.isBroken) return false;
  return store.journal.covers(arrivedAt) && store.vouchesFor(entry);
}

/** Whether `work` is still running after `limit`. */
function outlasts(work: Promise<unknown>, limit: number): Promise<boolean> {
  if (!Number.isFinite(limit)) return Promise.resolve(false);
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(true), limit);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(false);
    };
    work.then(settled, settled);
  });
}
