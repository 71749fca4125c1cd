import type { ServerResponse } from 'node:http';

export const UNSUPPORTED_RUNTIME =
  "This runtime's HTTP responses lack private parts of Node's that the page cache needs, so pages pass uncached and get no caching headers. Methods and values work.";

type Internals = Partial<Record<'_storeHeader' | 'getRawHeaderNames', (...args: unknown[]) => unknown>> & {
  readonly _trailer?: unknown;
};

/** Whether the runtime has the private parts of a response that response.ts uses. */
export class Runtime {
  /** Bun 1.5 has them all, but its server never calls `_storeHeader`. Another runtime shows that with its first response. */
  #callsStoreHeader: boolean | undefined = process.versions.bun === undefined ? undefined : false;

  canHook(res: ServerResponse): boolean {
    const internals = res as Internals;
    if (typeof internals._storeHeader !== 'function') return false;
    if (this.#callsStoreHeader !== undefined) return this.#callsStoreHeader;
    if (typeof internals._trailer !== 'string' || typeof internals.getRawHeaderNames !== 'function') return false;
    this.#watch(res);
    return true;
  }

  #watch(res: ServerResponse): void {
    const internals = res as Internals;
    const storeHeader = internals._storeHeader;
    internals._storeHeader = (...args) => {
      this.#callsStoreHeader = true;
      return storeHeader?.apply(res, args);
    };
    res.once('finish', () => {
      if (res.headersSent) this.#callsStoreHeader ??= false;
    });
  }
}
