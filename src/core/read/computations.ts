import { LRUCache } from 'lru-cache';
import { messageOf, XCacheError } from '../../errors.js';
import { outlasts } from '../async/outlasts.js';
import type { PendingWork } from '../async/pending-work.js';
import type { Backend } from '../backend/backend.js';
import type { Budget } from '../backend/link.js';
import type { Entry } from '../entry.js';
import { Fill } from '../storage/fill.js';
import { Computation, type ComputationParts } from './computation.js';
import type { Flight } from './flight.js';
import { needsNoRefresh } from './freshness.js';
import type { Inheritance } from './inheritance.js';
import { findOrLock } from './lookup.js';
import type { Computed, ReadRequest, ReadResult, Served } from './read-request.js';
import { Remakes } from './remakes.js';

const MAX_REFRESHES = 1000;
const UNCACHEABLE_KEY_BYTES = 1_000_000;
const UNCACHEABLE_FOR = 120_000;

export interface ComputationOptions {
  readonly inheritance: Inheritance;
  readonly pending: PendingWork;
  readonly lockTimeout: () => number;
  /** A computation may read entries of other backends, which must be no older than what its own has heard of. */
  readonly beforeComputing: (backend: Backend) => Promise<unknown> | undefined;
  readonly onError: (error: XCacheError) => void;
}

/** The three ways to run a computation: for a flight, for one caller alone, and in the background. */
export class Computations {
  readonly remakes: Remakes = new Remakes();
  readonly #options: ComputationOptions;
  /** By key and oldest first: when each refresh under way is given up for hung. */
  readonly #refreshes = new Map<string, number>();
  readonly #uncacheable = new LRUCache<string, number>({
    maxSize: UNCACHEABLE_KEY_BYTES,
    sizeCalculation: (_until, key) => key.length + 100,
  });

  constructor(options: ComputationOptions) {
    this.#options = options;
  }

  isKnownUncacheable(key: string, now: number): boolean {
    return (this.#uncacheable.get(key) ?? 0) > now;
  }

  stopQueueing(key: string): void {
    this.#uncacheable.set(key, Date.now() + UNCACHEABLE_FOR);
  }

  /** Ends the flight. The last good copy is served instead of a computation that fails or is late. */
  async forFlight(flight: Flight, request: ReadRequest, fill: Fill | undefined): Promise<ReadResult> {
    const lockTimeout = this.#options.lockTimeout();
    const releaseWaiters = (): void => {
      if (request.isUnlikelyToStore) return;
      this.stopQueueing(request.key);
      fill?.open(lockTimeout);
      flight.end({});
    };
    const { tags, budget, hasWaited } = flight;
    const onEnd = this.#noteEnd(request, flight);
    const computation = new Computation({ request, fill, tags, budget, hasWaited, releaseWaiters, onEnd });
    flight.beginComputing(fill, lockTimeout);
    const running = this.#run(request, computation);
    const serveStale = async (reason: Served['reason']): Promise<Served | undefined> => {
      const entry = await computation.lastGoodCopy();
      if (!entry) return undefined;
      flight.end({ store: fill?.store, entry, isCurrent: true, staleReason: reason });
      running.catch((error: unknown) => this.#reportFailedRefresh(request, error));
      return { kind: 'stale', entry, from: 'backend', reason };
    };
    try {
      const isLate = computation.canServeStale() && (await outlasts(running, request.policy.originTimeout));
      return (isLate && (await serveStale('origin-timeout'))) || (await running);
    } catch (error) {
      const served = await serveStale('origin-error');
      if (served) return served;
      flight.end({ failure: { error } });
      throw error;
    } finally {
      this.#options.inheritance.handUp(tags);
    }
  }

  async alone(request: ReadRequest, budget: Budget): Promise<ReadResult> {
    const { store } = request.backend;
    const computation = new Computation({
      request,
      fill: store && new Fill(store, request),
      tags: new Set(request.tags),
      budget,
      isLikelyDeclined: this.#uncacheable.has(request.key),
      releaseWaiters: () => this.stopQueueing(request.key),
      onEnd: this.#noteEnd(request),
    });
    try {
      return await this.#run(request, computation);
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
    const options = { lockTimeout, suffices, budget: undefined };
    const lookup = await this.#options.pending.track(
      request.backend.use((store) => findOrLock(store, request, options)),
    );
    if (lookup?.kind !== 'missed') return;
    const parts = { request, fill: lookup.fill, tags: new Set(request.tags), budget: undefined };
    await this.#run(request, new Computation({ ...parts, onEnd: this.#noteEnd(request) }));
  }

  #run(request: ReadRequest, computation: Computation): Promise<Computed> {
    const { beforeComputing, inheritance, pending } = this.#options;
    const run = (): Promise<Computed> => computation.run(inheritance, pending);
    return beforeComputing(request.backend)?.then(run) ?? run();
  }

  #noteEnd(request: ReadRequest, flight?: Flight): ComputationParts['onEnd'] {
    const { key } = request;
    return (result, isLasting, job) => {
      if (isLasting) this.stopQueueing(key);
      else if (result.entry) this.#uncacheable.delete(key);
      flight?.finish(result);
      if (result.store && result.entry && result.isCurrent)
        this.remakes.noteMade(result.store, request, result.entry, job);
    };
  }

  #reportFailedRefresh({ group, name }: ReadRequest, cause: unknown): void {
    const message = `Could not refresh ${JSON.stringify(name)} in ${group}, so its old copy stays: ${messageOf(cause)}`;
    this.#options.onError(new XCacheError('REFRESH_FAILED', message, { cause }));
  }
}
