import { Computation, reportFailedRefresh } from './computation.js';
import { Lookup } from './lookup.js';
import type { ReadParts } from './parts.js';
import type { ReadRequest } from './read-request.js';

const MAX_REFRESHES = 1000;

/** Computations in the background, for entries that are served meanwhile. */
export class Refreshes {
  readonly #parts: ReadParts;
  /** By key and oldest first: when each is given up for hung. */
  readonly #running = new Map<string, number>();

  constructor(parts: ReadParts) {
    this.#parts = parts;
  }

  /** Does nothing while one is under way for the key, or too many in all. A later hit tries again. */
  start(request: ReadRequest): void {
    const running = this.#running;
    const { key } = request;
    const now = performance.now();
    for (const [other, until] of running) {
      if (until > now) break;
      running.delete(other);
    }
    if (running.has(key) || running.size >= MAX_REFRESHES) return;
    const until = now + this.#parts.lockTimeout();
    running.set(key, until);
    this.#refresh(request)
      .catch((error: unknown) => reportFailedRefresh(this.#parts, request, error))
      .finally(() => running.get(key) === until && running.delete(key));
  }

  async #refresh(request: ReadRequest): Promise<void> {
    const parts = this.#parts;
    const lookup = await parts.pending.track(request.backend.use((store) => new Lookup(parts, store, request).run()));
    if (lookup?.kind === 'missed') await new Computation(parts, request, lookup.fill).run();
  }
}
