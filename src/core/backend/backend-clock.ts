import type { Link } from './link.js';

/** Memcached tells the time in whole seconds, so smaller differences cannot be told from noise. */
const TOLERATED_SKEW = 2000;
const MEASURE_EVERY = 60_000;

/** Stored times are on the backend's clock, the one clock that all hosts share. */
export class BackendClock {
  readonly #link: Link;
  #offset = 0;
  #measuredAt = 0;

  constructor(link: Link) {
    this.#link = link;
  }

  toStored(time: number): number {
    return time + this.#offset;
  }

  toLocal(time: number): number {
    return time - this.#offset;
  }

  /** Also due when our own clock was set back. */
  isDue(now: number): boolean {
    return Math.abs(now - this.#measuredAt) > MEASURE_EVERY;
  }

  async measure(): Promise<void> {
    const before = Date.now();
    this.#measuredAt = before;
    const { driver } = this.#link;
    const time = driver.time?.bind(driver);
    if (!time) return;
    const theirs = await this.#link.call(time);
    const after = Date.now();
    const isSkewed = theirs < before - TOLERATED_SKEW || theirs > after + TOLERATED_SKEW;
    this.#offset = isSkewed ? Math.round(theirs - (before + after) / 2) : 0;
  }
}
