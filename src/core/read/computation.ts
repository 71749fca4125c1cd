import type { PendingWork } from '../async/pending-work.js';
import { isBackendFailure } from '../backend/backend.js';
import type { Draft, Entry } from '../entry.js';
import type { Reason } from '../events/reasons.js';
import { slotAnchor } from '../keys.js';
import type { CommitVerdict, Ticket } from '../storage/ticket.js';
import type { Landing } from './flight.js';
import { isUsableOnError } from './freshness.js';
import type { Inheritance } from './inheritance.js';
import { type Computed, type Declined, isDeclined, type Job, type ReadRequest } from './read-request.js';

const REFUSALS: Readonly<Record<CommitVerdict, Reason | undefined>> = {
  stored: undefined,
  remembered: undefined,
  unclaimed: 'waited-too-long',
  'too-large': 'too-large',
  purged: 'purged',
};

export interface ComputationParts {
  readonly request: ReadRequest;
  /** Without one, the result is only returned. */
  readonly ticket: Ticket | undefined;
  readonly tags: Set<string>;
  readonly isBackground?: boolean;
  readonly isLikelyDeclined?: boolean;
  readonly hasWaited?: boolean;
  readonly releaseWaiters?: () => void;
}

export interface Ending {
  readonly result: Computed;
  readonly landing: Landing;
  readonly isLasting?: boolean;
}

/** One run of the origin, and what becomes of its result. */
export class Computation implements Job {
  readonly isBackground: boolean;
  readonly isLikelyDeclined: boolean;
  readonly hasWaited: boolean;
  readonly releaseWaiters: () => void;
  readonly previous: Entry | undefined;
  readonly tags: Set<string>;
  readonly #request: ReadRequest;
  readonly #ticket: Ticket | undefined;

  constructor(parts: ComputationParts) {
    this.isBackground = parts.isBackground ?? false;
    this.isLikelyDeclined = parts.isLikelyDeclined ?? false;
    this.hasWaited = parts.hasWaited ?? false;
    this.releaseWaiters = parts.releaseWaiters ?? (() => {});
    this.previous = parts.ticket?.previous;
    this.tags = parts.tags;
    this.#request = parts.request;
    this.#ticket = parts.ticket;
  }

  obstacle(): Reason | undefined {
    if (!this.#ticket) return 'no-backend';
    return this.#ticket.isPurged(this.tags) ? 'purged' : undefined;
  }

  canServeStale(): boolean {
    const { previous } = this;
    const store = this.#ticket?.store;
    if (!previous || !store || this.#request.force || store !== this.#request.backend.store) return false;
    return store.vouchesFor(previous) && isUsableOnError(previous, this.#request.policy, Date.now());
  }

  /** The previous entry, if it may stand in and no process has purged it meanwhile. */
  async lastGoodCopy(): Promise<Entry | undefined> {
    if (!this.canServeStale()) return undefined;
    const isKnown = await orUndefined(this.#ticket?.store.journal.reread());
    if (!isKnown || !this.canServeStale()) return undefined;
    this.#restOrigin();
    return this.previous;
  }

  /** Rejects with the origin's own error. */
  async run(inheritance: Inheritance, pending: PendingWork): Promise<Ending> {
    let outcome: Draft | Declined;
    try {
      outcome = await inheritance.compute(this.tags, () => this.#request.compute(this));
    } catch (error) {
      this.#restOrigin();
      await pending.track(orUndefined(this.#ticket?.release(this.#request.policy.originPause)));
      throw error;
    }
    return pending.track(isDeclined(outcome) ? this.#decline(outcome) : this.#store(outcome));
  }

  #restOrigin(): void {
    if (this.previous) this.previous.retryAt = Date.now() + this.#request.policy.originPause;
  }

  async #decline({ reason, isLasting = false, answer }: Declined): Promise<Ending> {
    if (this.isBackground) this.#restOrigin();
    await orUndefined(isLasting || answer ? this.#ticket?.discard() : this.#ticket?.release());
    const result: Computed = { kind: 'computed', refusal: reason, answer };
    return { result, landing: answer && this.obstacle() !== 'purged' ? { unkept: result } : {}, isLasting };
  }

  async #store(draft: Draft): Promise<Ending> {
    const ticket = this.#ticket;
    for (const tag of draft.tags) this.tags.add(tag);
    const entry = ticket?.toEntry({ ...draft, tags: [...this.tags] });
    const verdict = entry && (await orUndefined(ticket?.commit(entry)));
    if (this.#request.force) await this.#displaceOldEntry(verdict);
    const isCurrent = verdict !== undefined && verdict !== 'purged';
    return {
      result: { kind: 'computed', refusal: verdict ? REFUSALS[verdict] : 'no-backend', entry },
      landing: { store: ticket?.store, entry, isNew: true, isCurrent },
    };
  }

  /** Other processes, and a backend that is away, may hold a copy that is still fresh. */
  async #displaceOldEntry(verdict: CommitVerdict | undefined): Promise<void> {
    // Deleting would also take the claim of a later refresh, which has displaced this one.
    const kind = verdict === 'stored' || verdict === 'purged' ? 'write' : 'delete';
    await this.#request.backend.apply([{ kind, anchor: slotAnchor(this.#request) }], this.#ticket?.store);
  }
}

/** The breaker has heard of a backend's failure already, and the caller's result does not depend on it. */
async function orUndefined<Result>(work: Promise<Result> | undefined): Promise<Result | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isBackendFailure(error)) return undefined;
    throw error;
  }
}
