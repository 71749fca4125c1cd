import type { Driver } from '../drivers/driver.js';
import { messageOf, XCacheError } from '../errors.js';
import type { Change } from './change.js';
import type { Place } from './journal.js';
import { Link } from './link.js';
import { Outbox } from './outbox.js';
import { Store, type StoreOptions } from './store.js';

const CONNECT_LIMIT = 2000;
const RECONNECT_EVERY = 400;
/** Proves that a backend takes writes again. No entry lives in this slot. */
const WRITE_PROBE: Change = { kind: 'write', anchor: 'probe' };

export interface ConnectionOptions extends StoreOptions {
  readonly loadDriver: () => Promise<Driver>;
  readonly prefix: string;
  readonly barePrefix?: string | undefined;
  readonly timeout: () => number;
  /** Runs on each new store before anything is read from it. */
  readonly beforeUse?: (store: Store) => Promise<void>;
  readonly onDown: (error: XCacheError) => void;
  readonly onUp: () => void;
}

/** The circuit breaker of one driver. It reconnects by itself, and replays missed changes before it closes. */
export class Connection {
  /** Present while the backend is up. */
  store: Store | undefined;
  /** Why the backend is down. */
  error: XCacheError | undefined;
  driver: Driver | undefined;
  readonly outbox: Outbox = new Outbox();
  readonly #options: ConnectionOptions;
  #link: Link | undefined;
  #known: Place | undefined;
  #loading: Promise<Driver> | undefined;
  #firstLink: Promise<Link | undefined> | undefined;
  #firstAttempt: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(options: ConnectionOptions) {
    this.#options = options;
  }

  get storesNothing(): boolean {
    return this.driver?.maxValueSize === 0;
  }

  /** Resolves once the first attempt to connect has ended, either way. */
  start(): Promise<void> {
    this.#firstLink ??= this.#openLink();
    this.#firstAttempt ??= this.#firstLink.then((link) => this.#connect(link));
    return this.#firstAttempt;
  }

  /** Waits for the first connection, but no longer than any other call waits on a silent backend. */
  async acquire(): Promise<Store | undefined> {
    if (this.store || this.error || this.#isClosed) return this.store;
    const attempt = this.start();
    const link = await this.#firstLink;
    while (link && !link.isBroken && !this.store) await link.call(() => attempt).catch(() => {});
    return this.store;
  }

  /** The driver alone, without the store's records, for one small read or write. */
  async borrowLink(): Promise<Link> {
    if (this.store) return this.store.link;
    await this.#firstAttempt;
    const started = this.#link;
    if (started && !started.isBroken) return started;
    const link = this.#newLink(await this.#load(), () => {});
    await link.call((driver) => driver.connect(), CONNECT_LIMIT);
    return link;
  }

  /** False when the changes had to be queued. */
  async apply(changes: readonly Change[]): Promise<boolean> {
    if (!this.store) await this.acquire();
    if (this.storesNothing) return true;
    const { store } = this;
    if (store) {
      try {
        await store.apply(changes);
        return true;
      } catch (error) {
        store.link.break(error);
      }
    }
    this.outbox.add(changes);
    return false;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#link?.break(new XCacheError('CLOSED', 'the cache is closed'));
    const driver = await this.#loading?.catch(() => undefined);
    if (driver) await this.#newLink(driver, () => {}).call(() => driver.close(), CONNECT_LIMIT);
  }

  async #load(): Promise<Driver> {
    this.#loading ??= this.#options.loadDriver();
    try {
      this.driver = await this.#loading;
      return this.driver;
    } catch (error) {
      this.#loading = undefined;
      throw error;
    }
  }

  #newLink(driver: Driver, onBreak: (error: XCacheError) => void): Link {
    const { prefix, barePrefix, timeout } = this.#options;
    return new Link({ driver, prefix, barePrefix, timeout, onBreak });
  }

  async #openLink(): Promise<Link | undefined> {
    try {
      const driver = await this.#load();
      if (this.#isClosed || this.storesNothing) return undefined;
      this.#link = this.#newLink(driver, (error) => this.#goDown(error));
      return this.#link;
    } catch (cause) {
      this.#goDown(cause instanceof XCacheError ? cause : unavailable(cause));
      return undefined;
    }
  }

  async #connect(link: Link | undefined): Promise<void> {
    if (!link) return;
    try {
      await link.call((driver) => driver.connect(), Math.max(CONNECT_LIMIT, this.#options.timeout()));
      await this.#goUp(new Store(link, this.#options, this.#known));
    } catch (cause) {
      link.break(cause);
    }
  }

  async #goUp(store: Store): Promise<void> {
    await store.open();
    this.#known = store.journal;
    await this.#options.beforeUse?.(store);
    if (this.error) await store.apply([WRITE_PROBE]);
    while (this.outbox.size > 0) {
      const changes = this.outbox.take();
      await store.apply(changes).catch((error: unknown) => {
        this.outbox.add(changes);
        throw error;
      });
    }
    if (store.link.isBroken) return;
    const wasDown = this.error !== undefined;
    this.store = store;
    this.error = undefined;
    if (wasDown) this.#options.onUp();
  }

  #goDown(error: XCacheError): void {
    const wasDown = this.error !== undefined;
    this.store = undefined;
    if (this.#isClosed) return;
    this.error = error;
    this.#timer = setTimeout(async () => this.#connect(await this.#openLink()), RECONNECT_EVERY).unref();
    if (!wasDown) this.#options.onDown(error);
  }
}

function unavailable(cause: unknown): XCacheError {
  return new XCacheError('BACKEND_UNAVAILABLE', messageOf(cause), { cause });
}
