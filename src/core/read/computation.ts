import type { PendingWork } from '../async/pending-work.js';
import { type Budget, FOR_STORING, withoutBackend } from '../backend/link.js';
import type { Draft, Entry } from '../entry.js';
import type { Reason } from '../events/reasons.js';
import { keyTarget } from '../invalidation/targets.js';
import type { Fill, Verdict } from '../storage/fill.js';
import type { FlightResult } from './flight.js';
import { isUsableOnError } from './freshness.js';
import type { Inheritance } from './inheritance.js';
import { type Computed, type Declined, isDeclined, type Job, type ReadRequest } from './read-request.js';

const REFUSALS: Readonly<Record<Verdict, Reason | undefined>> = {
  stored: undefined,
  remembered: undefined,
  unlocked: 'waited-too-long',
  full: 'backend-full',
  'too-large': 'too-large',
  purged: 'purged',
};

export interface ComputationParts {
  readonly request: ReadRequest;
  /** Without one, the result is only returned. */
  readonly fill: Fill | undefined;
  readonly tags: Set<string>;
  /** That of the caller who waits. A background refresh has none. */
  readonly budget: Budget | undefined;
  readonly isLikelyDeclined?: boolean;
  readonly hasWaited?: boolean;
  readonly releaseWaiters?: () => void;
  /** Called when the backend has taken the result or the lock back, which may be after the caller has it. */
  readonly onEnd: (result: FlightResult, isLasting: boolean, job: Job) => void;
}

/** One run of the origin, and what becomes of its result. */
export class Computation implements Job {
  readonly isBackground: boolean;
  readonly isLikelyDeclined: boolean;
  readonly hasWaited: boolean;
  readonly previous: Entry | undefined;
  readonly tags: Set<string>;
  readonly #parts: ComputationParts;

  constructor(parts: ComputationParts) {
    this.isBackground = parts.budget === undefined;
    this.isLikelyDeclined = parts.isLikelyDeclined ?? false;
    this.hasWaited = parts.hasWaited ?? false;
    this.previous = parts.fill?.previous;
    this.tags = parts.tags;
    this.#parts = parts;
  }

  releaseWaiters(): void {
    this.#parts.releaseWaiters?.();
  }

  obstacle(): Reason | undefined {
    const { fill } = this.#parts;
    if (!fill) return 'no-backend';
    return fill.isPurged(this.tags) ? 'purged' : undefined;
  }

  canServeStale(): boolean {
    const { previous } = this;
    const { fill, request } = this.#parts;
    if (!previous || !fill || request.force || fill.store !== request.backend.store) return false;
    return fill.store.vouchesFor(previous) && isUsableOnError(previous, request.policy, Date.now());
  }

  /** The previous entry, if it may be served instead and no process has purged it meanwhile. */
  async lastGoodCopy(): Promise<Entry | undefined> {
    if (!this.canServeStale()) return undefined;
    const isKnown = await this.#parts.fill?.store.send([]).catch(withoutBackend);
    if (!isKnown || !this.canServeStale()) return undefined;
    this.#restOrigin();
    return this.previous;
  }

  /** Rejects with the origin's own error. */
  async run(inheritance: Inheritance, pending: PendingWork): Promise<Computed> {
    const { request, fill } = this.#parts;
    let outcome: Draft | Declined;
    try {
      outcome = await inheritance.compute(this.tags, () => request.compute(this));
    } catch (error) {
      this.#restOrigin();
      if (fill) await this.#withinBudget(pending.track(fill.release(request.policy.originPause).catch(withoutBackend)));
      throw error;
    }
    if (isDeclined(outcome)) {
      const result: Computed = { kind: 'computed', refusal: outcome.reason, answer: outcome.answer };
      await this.#withinBudget(pending.track(this.#decline(outcome, result)));
      return result;
    }
    for (const tag of outcome.tags) this.tags.add(tag);
    const lifetime = request.policy.jitter ? { ...outcome.lifetime, jitter: request.policy.jitter } : outcome.lifetime;
    const entry = fill?.toEntry({ body: outcome.body, meta: outcome.meta, tags: [...this.tags], lifetime });
    return { kind: 'computed', refusal: await this.#withinBudget(pending.track(this.#store(entry))), entry };
  }

  /** Undefined when the caller goes ahead without it. A refresh has promised that its result holds, so it never does. */
  #withinBudget<Result>(work: Promise<Result>): Promise<Result | undefined> {
    const { budget, fill, request } = this.#parts;
    return budget && fill && !request.force ? fill.store.link.within(FOR_STORING, budget, work) : work;
  }

  #restOrigin(): void {
    if (this.previous) this.previous.retryAt = Date.now() + this.#parts.request.policy.originPause;
  }

  async #decline({ isLasting = false, answer }: Declined, result: Computed): Promise<void> {
    const { fill, onEnd } = this.#parts;
    if (this.isBackground) this.#restOrigin();
    await (isLasting || answer ? fill?.discard() : fill?.release())?.catch(withoutBackend);
    // Removing the previous entry is itself a write.
    const isOutdated = this.obstacle() === 'purged' || (fill?.mayBeOverwritten && !this.previous);
    onEnd(answer && !isOutdated ? { unkept: result } : {}, isLasting, this);
  }

  async #store(entry: Entry | undefined): Promise<Reason | undefined> {
    const { fill, request, onEnd } = this.#parts;
    const verdict = entry && (await fill?.commit(entry, request.force === true).catch(withoutBackend));
    if (request.force) await this.#outdateOlder();
    onEnd(
      { store: fill?.store, entry, isNew: true, isCurrent: verdict !== undefined && verdict !== 'purged' },
      false,
      this,
    );
    return verdict ? REFUSALS[verdict] : 'no-backend';
  }

  /** Whatever began before a refresh is outdated by it: in every process and release, and whoever holds the lock now. */
  async #outdateOlder(): Promise<void> {
    const { fill, request } = this.#parts;
    const upTo = fill?.wasLookedUp ? { epoch: fill.snapshot.epoch, seq: fill.snapshot.seq } : undefined;
    await request.backend.apply([{ kind: 'purge', target: keyTarget(request.backend.keyOf(request)), upTo }]);
  }
}
