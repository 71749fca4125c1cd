import { LONGEST_TIMER } from '../async/outlasts.js';
import type { Entry } from '../entry.js';
import type { Store } from '../storage/store.js';
import type { Ticket } from '../storage/ticket.js';
import type { Computed, Served } from './read-request.js';

/** How a flight ended for those who waited on it. Nothing at all means: try again. */
export interface Landing {
  readonly store?: Store | undefined;
  readonly entry?: Entry | undefined;
  /** The entry was computed by this flight. */
  readonly isNew?: boolean;
  /** No purge reached the entry while it was computed. */
  readonly isCurrent?: boolean;
  /** Why the last good copy takes the place of a new one. */
  readonly standsIn?: Served['reason'];
  /** A result that was not kept, but is good for those who waited. */
  readonly unkept?: Computed | undefined;
  readonly failure?: { readonly error: unknown } | undefined;
}

/** One caller's trip to the backend and the origin, which later callers for the same key wait for. */
export class Flight {
  /** Its place in the order of arrivals. */
  readonly number: number;
  readonly tags: Set<string>;
  isOver = false;
  /** Its caller has waited for another computation, in vain. */
  hasWaited = false;
  readonly #onResult: () => void;
  #ticket: Ticket | undefined;
  #patience: number | undefined;
  #computingSince = 0;
  #landing: Promise<Landing> | undefined;
  #resolve: ((landing: Landing) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(number: number, tags: Iterable<string>, onResult: () => void) {
    this.#onResult = onResult;
    this.number = number;
    this.tags = new Set(tags);
  }

  beginComputing(ticket: Ticket | undefined, patience: number): void {
    this.#ticket = ticket;
    this.#patience = patience;
    this.#computingSince = performance.now();
    if (this.#landing) this.#startTimer();
  }

  isWorthJoining(store: Store): boolean {
    if (this.isOver || this.#timeLeft() <= 0) return false;
    const ticket = this.#ticket;
    return ticket === undefined || (ticket.store === store && !ticket.isOverwritten && !ticket.isPurged(this.tags));
  }

  join(): Promise<Landing> {
    if (!this.#landing) {
      this.#landing = new Promise((resolve) => {
        this.#resolve = resolve;
      });
      this.#startTimer();
    }
    return this.#landing;
  }

  /** Its computation has ended, perhaps long after the waiters gave up on it. */
  finish(landing: Landing): void {
    this.land(landing);
    if (landing.isCurrent) this.#onResult();
  }

  land(landing: Landing): void {
    this.isOver = true;
    clearTimeout(this.#timer);
    this.#resolve?.(landing);
  }

  #timeLeft(): number {
    if (this.#patience === undefined) return Number.POSITIVE_INFINITY;
    return this.#computingSince + this.#patience - performance.now();
  }

  #startTimer(): void {
    const left = this.#timeLeft();
    if (left <= LONGEST_TIMER && !this.isOver) this.#timer = setTimeout(() => this.land({}), left);
  }
}
