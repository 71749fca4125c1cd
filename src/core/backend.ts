import { XCacheError } from '../errors.js';
import { type Change, PURGE_EVERYTHING } from './change.js';
import { Connection, type ConnectionOptions } from './connection.js';
import type { Link } from './link.js';
import { clearSavedChanges, readSavedChanges, saveChanges } from './outbox.js';
import type { Store } from './store.js';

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

export type ConnectionPlan = Omit<ConnectionOptions, 'beforeUse' | 'onDown' | 'onUp'> & { readonly name: string };

/** A driver, and the fallback that stands in while it is down. */
export class Backend {
  readonly name: string;
  readonly main: Connection;
  readonly #fallback: Connection | undefined;
  readonly #fallbackName: string | undefined;
  /** Settles once the fallback has been emptied for this outage. */
  #takeover: Promise<unknown> | undefined;
  #isOnFallback = false;
  #saving: Promise<unknown> = Promise.resolve();

  constructor(
    main: ConnectionPlan,
    fallback: ConnectionPlan | undefined,
    onChange: (status: BackendStatus, error: XCacheError | undefined) => void,
  ) {
    this.name = main.name;
    this.#fallbackName = fallback?.name;
    const report = (error?: XCacheError): void => onChange(this.status(), error);
    this.#fallback = fallback && new Connection({ ...fallback, onDown: report, onUp: report });
    this.main = new Connection({
      ...main,
      beforeUse: (store) => this.#replaySaved(store),
      onDown: (error) => {
        this.#beginOutage();
        report(error);
      },
      onUp: () => {
        this.#isOnFallback = false;
        this.#takeover = undefined;
        report();
      },
    });
  }

  /** The store in use right now. */
  get store(): Store | undefined {
    return this.main.store ?? (this.#isOnFallback ? this.#fallback?.store : undefined);
  }

  async acquire(): Promise<Store | undefined> {
    if (!(await this.main.acquire())) await this.#takeover;
    return this.store;
  }

  async ready(): Promise<void> {
    await this.main.start();
    await this.#takeover;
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

  /** False when the backend is down: the changes then hold on this host, and are queued for the rest. */
  async apply(changes: readonly Change[]): Promise<boolean> {
    if (await this.main.apply(changes)) return true;
    const fallback = this.#fallback;
    if (!fallback) return false;
    await fallback.apply(changes);
    const link = fallback.store?.link;
    // If this fails too, the copy in memory remains.
    if (link) this.#saving = this.#saving.then(() => saveChanges(link, changes)).catch(() => {});
    await this.#saving;
    return false;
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
      fallback: this.#fallbackName,
      error: error?.message,
      queued: outbox.size,
    };
  }

  async close(): Promise<void> {
    await Promise.all([this.main.close(), this.#fallback?.close()]);
  }

  #state(): BackendStatus['state'] {
    const { error, store, storesNothing } = this.main;
    if (error) return this.#fallback && !this.#fallback.error ? 'fallback' : 'down';
    return store || storesNothing ? 'up' : 'connecting';
  }

  /** The fallback heard of no purge since the last outage, so nothing in it can be trusted. */
  #beginOutage(): void {
    const takeover = this.#fallback?.apply([PURGE_EVERYTHING]).then(() => {
      if (this.#takeover === takeover) this.#isOnFallback = true;
    });
    this.#takeover = takeover;
  }

  async #replaySaved(store: Store): Promise<void> {
    if (!this.#fallback) return;
    // A broken fallback must not keep a healthy backend out of use.
    const link: Link | undefined = await this.#fallback.borrowLink().catch(() => undefined);
    const saved = link && (await readSavedChanges(link).catch(() => undefined));
    if (!link || !saved?.bytes) return;
    await store.apply(saved.changes);
    await clearSavedChanges(link, saved).catch(() => {});
  }
}

export function isBackendFailure(error: unknown): error is XCacheError {
  return error instanceof XCacheError && (error.code === 'BACKEND_UNAVAILABLE' || error.code === 'CONTENDED');
}
