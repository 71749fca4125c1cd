import { XCacheError } from '../../errors.js';
import type { Link } from './link.js';

const NARROWEST = 16;
const WIDEST = 1024;
const MAX_QUEUED = 100_000;
/** A lookup that has queued for this many deadlines does without the backend. */
const DEADLINES_IN_QUEUE = 4;

interface Waiter {
  readonly since: number;
  readonly wake: (isAdmitted: boolean) => void;
  next?: Waiter;
}

class Lane {
  size = 0;
  first: Waiter | undefined;
  #last: Waiter | undefined;

  wait(): Promise<boolean> {
    return new Promise((wake) => {
      const waiter: Waiter = { since: performance.now(), wake };
      if (this.first && this.#last) this.#last.next = waiter;
      else this.first = waiter;
      this.#last = waiter;
      this.size++;
    });
  }

  wakeFirst(isAdmitted: boolean): void {
    this.first?.wake(isAdmitted);
    this.first = this.first?.next;
    this.size--;
  }
}

/**
 * Lets only as many operations at a backend as it answers well within the deadline. The rest queue here, where waiting
 * is not mistaken for an outage. An operation must not ask for admission again while it runs.
 */
export class Admission {
  readonly #link: Link;
  readonly #finishing = new Lane();
  readonly #needed = new Lane();
  readonly #optional = new Lane();
  readonly #byUrgency: readonly Lane[] = [this.#finishing, this.#needed, this.#optional];
  #width = NARROWEST;
  #running = 0;

  constructor(link: Link) {
    this.#link = link;
  }

  /** For work that others wait on: it ends a claim, or makes a change known. */
  first<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#run(this.#finishing, work);
  }

  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#needed.size >= MAX_QUEUED) return Promise.reject(overloaded());
    return this.#run(this.#needed, work);
  }

  /** For a caller who can compute instead. Rejects when the backend is too far behind. */
  unlessBusy<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#optional.size >= MAX_QUEUED || this.#hasWaited(1)) return Promise.reject(overloaded());
    return this.#run(this.#optional, work);
  }

  async #run<Result>(lane: Lane, work: () => Promise<Result>): Promise<Result> {
    if (this.#running < this.#width) this.#running++;
    else if (!(await lane.wait())) throw overloaded();
    const began = this.#link.waited;
    try {
      return await work();
    } finally {
      this.#leave(this.#link.waited - began);
    }
  }

  #leave(took: number): void {
    if (took > this.#link.timeout / 2) this.#width = Math.max(this.#width - 1, NARROWEST);
    else if (this.#running >= this.#width) this.#width = Math.min(this.#width + 0.25, WIDEST);
    this.#running--;
    while (this.#hasWaited(DEADLINES_IN_QUEUE)) this.#optional.wakeFirst(false);
    for (const lane of this.#byUrgency) {
      for (; lane.first && this.#running < this.#width; this.#running++) lane.wakeFirst(true);
    }
  }

  #hasWaited(deadlines: number): boolean {
    const { first } = this.#optional;
    return first !== undefined && performance.now() - first.since > deadlines * this.#link.timeout;
  }
}

function overloaded(): XCacheError {
  return new XCacheError('BACKEND_UNAVAILABLE', 'too many calls are waiting for it');
}
