import { LRUCache } from 'lru-cache';
import { messageOf, XCacheError } from '../../errors.js';
import { outlasts } from '../async/outlasts.js';
import type { PendingWork } from '../async/pending-work.js';
import type { Backend } from '../backend/backend.js';
import type { Entry } from '../entry.js';
import { Ticket } from '../storage/ticket.js';
import { findOrClaim } from './claiming.js';
import { Computation, type Ending } from './computation.js';
import type { Flight } from './flight.js';
import { needsNoRefresh } from './freshness.js';
import type { Inheritance } from './inheritance.js';
import type { ReadRequest, ReadResult, Served } from './read-request.js';

const MAX_REFRESHES = 1000;
const UNCACHEABLE_KEY_BYTES = 1_000_000;
const UNCACHEABLE_FOR = 120_000;

export interface OriginOptions {
  readonly inheritance: Inheritance;
  readonly pending: PendingWork;
  readonly lockTimeout: () => number;
  /** A computation may read entries of other backends, which must be no older than what its own has heard of. */
  readonly beforeComputing: (backend: Backend) => Promise<unknown> | undefined;
  readonly onError: (error: XCacheError) => void;
}

/** The three ways to run a computation: for a flight, for one caller alone, and in the background. */
export class Origin {
  readonly #options: OriginOptions;
  /** By key and oldest first: when each refresh under way is given up for hung. */
  readonly #refreshes = new Map<string, number>();
  readonly #uncacheable = new LRUCache<string, number>({
    maxSize: UNCACHEABLE_KEY_BYTES,
    sizeCalculation: (_until, key) => key.length + 100,
  });

  constructor(options: OriginOptions) {
    this.#options = options;
  }

  isKnownUncacheable(key: string, now: number): boolean {
    return (this.#uncacheable.get(key) ?? 0) > now;
  }

  stopQueueing(key: string): void {
    this.#uncacheable.set(key, Date.now() + UNCACHEABLE_FOR);
  }

  /** Lands the flight. The last good copy stands in for a computation that fails or is late. */
  async computeFor(flight: Flight, request: ReadRequest, ticket: Ticket | undefined): Promise<ReadResult> {
    const releaseWaiters = (): void => {
      if (request.isUnlikelyToStore) return;
      this.stopQueueing(request.key);
      ticket?.open(this.#options.lockTimeout());
      flight.land({});
    };
    const { tags, hasWaited } = flight;
    const computation = new Computation({ request, ticket, tags, hasWaited, releaseWaiters });
    flight.beginComputing(ticket, this.#options.lockTimeout());
    const ending = this.#run(request, computation).then(({ result, landing }) => {
      flight.finish(landing);
      return result;
    });
    const standIn = async (reason: Served['reason']): Promise<Served | undefined> => {
      const entry = await computation.lastGoodCopy();
      if (!entry) return undefined;
      flight.land({ store: ticket?.store, entry, isCurrent: true, standsIn: reason });
      ending.catch((error: unknown) => this.#reportFailedRefresh(request, error));
      return { kind: 'stale', entry, from: 'backend', reason };
    };
    try {
      const isLate = computation.canServeStale() && (await outlasts(ending, request.policy.originTimeout));
      return (isLate && (await standIn('origin-timeout'))) || (await ending);
    } catch (error) {
      const served = await standIn('origin-error');
      if (served) return served;
      flight.land({ failure: { error } });
      throw error;
    } finally {
      this.#options.inheritance.handUp(computation.tags);
    }
  }

  async computeAlone(request: ReadRequest): Promise<ReadResult> {
    const { store } = request.backend;
    const ticket = store && new Ticket(store, request);
    const isLikelyDeclined = this.#uncacheable.has(request.key);
    const releaseWaiters = (): void => this.stopQueueing(request.key);
    const tags = new Set(request.tags);
    const computation = new Computation({ request, ticket, tags, isLikelyDeclined, releaseWaiters });
    try {
      return (await this.#run(request, computation)).result;
    } finally {
      this.#options.inheritance.handUp(computation.tags);
    }
  }

  /** Does nothing while one is under way for the key, or too many in all. A later hit tries again. */
  startRefresh(request: ReadRequest): void {
    const { key } = request;
    const now = performance.now();
    for (const [other, until] of this.#refreshes) {
      if (until > now) break;
      this.#refreshes.delete(other);
    }
    if (this.#refreshes.has(key) || this.#refreshes.size >= MAX_REFRESHES) return;
    const until = now + this.#options.lockTimeout();
    this.#refreshes.set(key, until);
    this.#refresh(request)
      .catch((error: unknown) => this.#reportFailedRefresh(request, error))
      .finally(() => this.#refreshes.get(key) === until && this.#refreshes.delete(key));
  }

  async #refresh(request: ReadRequest): Promise<void> {
    const lockTimeout = this.#options.lockTimeout();
    const suffices = (entry: Entry): boolean =>
      request.accepts?.(entry) === false || needsNoRefresh(entry, request.policy, Date.now());
    const claiming = await request.backend.use((store) =>
      findOrClaim(store, request, { lockTimeout, suffices, waits: false }),
    );
    if (claiming?.kind !== 'claimed') return;
    const { ticket } = claiming;
    await this.#run(request, new Computation({ request, ticket, tags: new Set(request.tags), isBackground: true }));
  }

  async #run(request: ReadRequest, computation: Computation): Promise<Ending> {
    const { beforeComputing, inheritance, pending } = this.#options;
    await beforeComputing(request.backend);
    const ending = await computation.run(inheritance, pending);
    if (ending.isLasting) this.stopQueueing(request.key);
    else if (ending.landing.entry) this.#uncacheable.delete(request.key);
    return ending;
  }

  #reportFailedRefresh({ group, name }: ReadRequest, cause: unknown): void {
    const message = `Could not refresh ${JSON.stringify(name)} in ${group}, so its old copy stays: ${messageOf(cause)}`;
    this.#options.onError(new XCacheError('REFRESH_FAILED', message, { cause }));
  }
}
