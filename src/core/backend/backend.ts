import { XCacheError } from '../../errors.js';
import type { Change } from '../invalidation/change.js';
import type { Store } from '../storage/store.js';
import { Connection, type ConnectionPlan } from './connection.js';
import { Fallback } from './fallback.js';

export interface BackendStatus {
  /** As written in the config. */
  readonly driver: string;
  /** `fallback`: it is down and another driver stands in. `down`: nothing is cached. */
  readonly state: 'connecting' | 'up' | 'fallback' | 'down';
  readonly fallback: string | undefined;
  readonly error: string | undefined;
  /** Purges and deletes that wait for it to come back. */
  readonly queued: number;
}

/** A driver, and the fallback that stands in while it is down. */
export class Backend {
  readonly name: string;
  readonly main: Connection;
  readonly #fallback: Fallback | undefined;

  constructor(
    main: ConnectionPlan,
    fallback: ConnectionPlan | undefined,
    onChange: (status: BackendStatus, error: XCacheError | undefined) => void,
  ) {
    this.name = main.name;
    const report = (error?: XCacheError): void => onChange(this.status(), error);
    this.main = new Connection({
      ...main,
      beforeUse: async (store) => this.#fallback?.handOverTo(store),
      onDown: (error) => {
        this.#fallback?.takeOver();
        report(error);
      },
      onUp: () => {
        this.#fallback?.standDown();
        report();
      },
    });
    const reportFallback = (cause?: XCacheError): void => {
      const message = `its fallback, ${fallback?.name}, has failed too: ${cause?.message}`;
      if (this.main.error) report(cause && new XCacheError(cause.code, message, { cause }));
    };
    this.#fallback = fallback && new Fallback(fallback, this.main, reportFallback);
  }

  /** The store in use right now. */
  get store(): Store | undefined {
    return this.main.store ?? this.#fallback?.store;
  }

  async acquire(): Promise<Store | undefined> {
    if (!(await this.main.acquire())) await this.#fallback?.takeover;
    return this.store;
  }

  async ready(): Promise<void> {
    await this.main.start();
    await this.#fallback?.takeover;
  }

  /** Runs on the store in use, and again on the fallback if that store breaks. Undefined when neither answers. */
  async use<Result>(work: (store: Store) => Promise<Result>): Promise<Result | undefined> {
    for (let attempt = 0; attempt < 2; attempt++) {
      const store = this.store ?? (await this.acquire());
      if (!store) break;
      try {
        return await work(store);
      } catch (error) {
        if (!isBackendFailure(error)) throw error;
        if (!store.link.isBroken) break;
      }
    }
    return undefined;
  }

  /**
   * False when the backend is down: the changes then hold on this host, and are queued for the rest.
   * A write that went to `writtenTo` is a delete for the other driver, which still has the old entry.
   */
  async apply(changes: readonly Change[], writtenTo?: Store): Promise<boolean> {
    const seenBy = (connection: Connection): readonly Change[] =>
      connection.owns(writtenTo)
        ? changes
        : changes.map((change) => (change.kind === 'write' ? { ...change, kind: 'delete' } : change));
    const fallback = this.#fallback;
    const isApplied = await this.main.apply(seenBy(this.main));
    if (isApplied) fallback?.share(seenBy(fallback.connection));
    else await fallback?.queue(seenBy(this.main), seenBy(fallback.connection));
    return isApplied;
  }

  unavailable(): XCacheError {
    const cause = this.main.error;
    const message = `The ${this.name} backend is unavailable: ${cause?.message ?? 'it did not answer in time'}`;
    return new XCacheError('BACKEND_UNAVAILABLE', message, { cause });
  }

  status(): BackendStatus {
    const { error, outbox } = this.main;
    return {
      driver: this.name,
      state: this.#state(),
      fallback: this.#fallback?.name,
      error: error?.message,
      queued: outbox.size,
    };
  }

  async close(): Promise<void> {
    // With no fallback to keep it, the queue ends with this process.
    if (this.#state() === 'down') await this.main.deliverQueue();
    await this.#fallback?.finish();
    await Promise.allSettled([this.main.close(), this.#fallback?.connection.close()]);
  }

  #state(): BackendStatus['state'] {
    const { error, store, storesNothing } = this.main;
    if (error) return this.#fallback && !this.#fallback.connection.error ? 'fallback' : 'down';
    return store || storesNothing ? 'up' : 'connecting';
  }
}

export function isBackendFailure(error: unknown): error is XCacheError {
  return error instanceof XCacheError && (error.code === 'BACKEND_UNAVAILABLE' || error.code === 'CONTENDED');
}
