import { isBackendFailure } from './backend.js';
import type { Draft, Entry } from './entry.js';
import type { Landing } from './flight.js';
import { isUsableOnError } from './freshness.js';
import type { Inheritance } from './inheritance.js';
import type { PendingWork } from './pending-work.js';
import { type Computed, type Declined, isDeclined, type Job, type ReadRequest } from './read-request.js';
import type { Reason } from './reasons.js';
import type { Ticket } from './ticket.js';

export interface ComputationParts {
  readonly request: ReadRequest;
  /** Without one, the result is only returned. */
  readonly ticket: Ticket | undefined;
  readonly previous: Entry | undefined;
  readonly tags: Set<string>;
  readonly isBackground?: boolean;
  readonly isLikelyDeclined?: boolean;
  /** Why there is no ticket. */
  readonly lack?: Reason;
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
  readonly previous: Entry | undefined;
  readonly tags: Set<string>;
  readonly #request: ReadRequest;
  readonly #ticket: Ticket | undefined;
  readonly #lack: Reason;

  constructor(parts: ComputationParts) {
    this.isBackground = parts.isBackground ?? false;
    this.isLikelyDeclined = parts.isLikelyDeclined ?? false;
    this.#lack = parts.lack ?? 'no-backend';
    this.previous = parts.previous;
    this.tags = parts.tags;
    this.#request = parts.request;
    this.#ticket = parts.ticket;
  }

  obstacle(): Reason | undefined {
    if (!this.#ticket) return this.#lack;
    return this.#ticket.isPurged(this.tags) ? 'purged' : undefined;
  }

  canServeStale(): boolean {
    const { previous } = this;
    const store = this.#ticket?.store;
    if (!previous || !store || this.#request.force || store.link.isBroken) return false;
    return store.vouchesFor(previous) && isUsableOnError(previous, this.#request.policy, Date.now());
  }

  /** The previous entry, if it may stand in and no process has purged it meanwhile. */
  async lastGoodCopy(): Promise<Entry | undefined> {
    if (!this.canServeStale()) return undefined;
    const isKnown = await orUndefined(this.#ticket?.store.journal.read());
    if (!isKnown || !this.canServeStale()) return undefined;
    this.#restOrigin();
    return this.previous;
  }

  /** Rejects with the origin's own error. */
  async run(inheritance: Inheritance, pending: PendingWork): Promise<Ending> {
    let outcome: Draft | Declined;
    try {
      outcome = await inheritance.collect(this.tags, () => this.#request.compute(this));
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

  async #decline({ reason, isLasting = false }: Declined): Promise<Ending> {
    if (this.isBackground) this.#restOrigin();
    await orUndefined(isLasting ? this.#ticket?.discard() : this.#ticket?.release());
    return { result: { kind: 'computed', refusal: reason }, landing: {}, isLasting };
  }

  async #store(draft: Draft): Promise<Ending> {
    const ticket = this.#ticket;
    if (!ticket) return { result: { kind: 'computed', refusal: this.#lack }, landing: {} };
    for (const tag of draft.tags) this.tags.add(tag);
    const entry = ticket.toEntry({ ...draft, tags: [...this.tags] });
    const verdict = (await orUndefined(ticket.commit(entry))) ?? 'no-backend';
    // Other processes may hold a copy that is still fresh.
    if (this.#request.force)
      await this.#request.backend.apply([{ kind: verdict === 'stored' ? 'write' : 'delete', anchor: entry.slot }]);
    return {
      result: { kind: 'computed', refusal: verdict === 'stored' ? undefined : verdict, entry },
      landing: { store: ticket.store, entry, isNew: true, isCurrent: verdict === 'stored' || verdict === 'too-large' },
    };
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
