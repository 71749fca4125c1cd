/**
 * Memory is served only for a short time after the journal was read. There is no message to lose: a stalled
 * connection lets the lease run out, so it cannot keep a purged entry alive.
 */
export class Lease {
  readonly #length: () => number;
  readonly #readJournal: () => Promise<unknown>;
  #start = Number.NEGATIVE_INFINITY;
  #half = 0;
  #renewal: { readonly at: number; readonly done: Promise<unknown> } | undefined;

  constructor(length: () => number, readJournal: () => Promise<unknown>) {
    this.#length = length;
    this.#readJournal = readJournal;
  }

  /** A read of the journal that was sent at this time has been answered. */
  renewFrom(sentAt: number): void {
    if (sentAt > this.#start || Date.now() < this.#start) this.#start = sentAt;
    this.#half = this.#length() / 2;
  }

  /** Halfway through, it is renewed in the background. */
  holds(now: number): boolean {
    const age = now - this.#start;
    if (age >= 0 && age < this.#half) return true;
    if (!this.#renewal) void this.#renew(now);
    return age >= 0 && age < 2 * this.#half;
  }

  /** Whether every change that a caller who arrived at `time` must see is known. */
  covers(time: number): boolean {
    return time < this.#start + 2 * this.#half;
  }

  /** Waits, for one trip at most, until it covers a caller who arrives now. Undefined when it does already. */
  catchUp(): Promise<unknown> | undefined {
    const now = Date.now();
    if (this.holds(now)) return undefined;
    const renewal = this.#renewal;
    return renewal && now >= renewal.at && now < renewal.at + 2 * this.#half ? renewal.done : this.#renew(now);
  }

  #renew(now: number): Promise<unknown> {
    const renewal = { at: now, done: this.#readJournal() };
    const end = (): void => {
      if (this.#renewal === renewal) this.#renewal = undefined;
    };
    this.#renewal = renewal;
    // A failure reaches the breaker through the link.
    renewal.done.then(end, end);
    return renewal.done;
  }
}
