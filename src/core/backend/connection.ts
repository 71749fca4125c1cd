import type { Driver } from '../../drivers/driver.js';
import { messageOf, XCacheError } from '../../errors.js';
import { outlasts } from '../async/outlasts.js';
import type { Change } from '../invalidation/change.js';
import { holderAnchor } from '../keys.js';
import { Store, type StoreOptions } from '../storage/store.js';
import { Link } from './link.js';
import { Outbox } from './outbox.js';

const CONNECT_LIMIT = 2000;
const RECONNECT_EVERY = 400;
const LOAD_LIMIT = 10_000;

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

export type ConnectionPlan = Omit<ConnectionOptions, 'beforeUse' | 'onDown' | 'onUp'> & { readonly name: string };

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
  #borrowed: Link | undefined;
  /** The latest store that got as far as reading the journal, and the latest that was in use. */
  #lastOpened: Store | undefined;
  #lastUsed: Store | undefined;
  #loading: Promise<Driver> | undefined;
  #firstLink: Promise<Link | undefined> | undefined;
  #firstAttempt: Promise<void> | undefined;
  #retry: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Also while the outbox is empty because its changes are on their way. */
  #owesChanges = false;
  #isClosed = false;

  constructor(options: ConnectionOptions) {
    this.#options = options;
  }

  get storesNothing(): boolean {
    return this.driver?.maxValueSize === 0;
  }

  owns(store: Store | undefined): boolean {
    return store?.options === this.#options;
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
    if (!this.store) await this.#firstAttempt;
    const open = [this.#link, this.#borrowed].find((link) => link && !link.isBroken);
    if (open) return open;
    const link = this.#newLink(await this.#load(), () => {});
    // Connecting would drop what the connection's own attempt has under way.
    if (this.#isClosed || this.#link?.isBroken === false) throw unavailable('it is in use');
    this.#borrowed = link;
    await link.call((driver) => driver.connect(), CONNECT_LIMIT);
    return link;
  }

  /** False when the changes had to be queued. */
  async apply(changes: readonly Change[]): Promise<boolean> {
    if (!this.store) await this.acquire();
    if (this.storesNothing) return true;
    while (this.store) {
      // A failure ends this store.
      if (
        await this.store.apply(changes).then(
          () => true,
          () => false,
        )
      )
        return true;
    }
    this.outbox.add(changes);
    this.#owesChanges = true;
    return false;
  }

  /** Gives the queued changes one more chance, without waiting for the next attempt to be due. */
  async deliverQueue(): Promise<void> {
    if (!this.#owesChanges) return;
    if (this.#timer) this.#reconnect();
    if (this.#retry) await outlasts(this.#retry, CONNECT_LIMIT);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    // Computations still under way will store nothing, so no other process should wait for them.
    if (this.store?.claims) await this.store.apply([endOfClaims(this.store)]).catch(() => {});
    for (const link of [this.#link, this.#borrowed]) link?.break(new XCacheError('CLOSED', 'the cache is closed'));
    const driver = this.#loading && (await this.#load().catch(() => undefined));
    if (driver) await this.#newLink(driver, () => {}).call(() => driver.close(), CONNECT_LIMIT);
  }

  async #load(): Promise<Driver> {
    this.#loading ??= this.#options.loadDriver();
    const loading = this.#loading;
    if (!this.driver && (await outlasts(loading, LOAD_LIMIT))) throw unavailable('its driver takes too long to load');
    try {
      this.driver = await loading;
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
      await this.#goUp(new Store(link, this.#options, this.#lastOpened?.journal.known));
    } catch (cause) {
      link.break(cause);
    }
  }

  #reconnect(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#retry = this.#openLink().then((link) => this.#connect(link));
  }

  async #goUp(store: Store): Promise<void> {
    await store.open();
    this.#lastOpened = store;
    await this.#options.beforeUse?.(store);
    // This also proves that the backend takes writes again.
    if (this.error) await store.apply([endOfClaims(this.#lastUsed ?? store)]);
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
    this.#lastUsed = store;
    this.error = undefined;
    this.#owesChanges = false;
    if (wasDown) this.#options.onUp();
  }

  #goDown(error: XCacheError): void {
    const wasDown = this.error !== undefined;
    this.store = undefined;
    if (this.#isClosed) return;
    this.error = error;
    this.#timer = setTimeout(() => this.#reconnect(), RECONNECT_EVERY).unref();
    if (!wasDown) this.#options.onDown(error);
  }
}

function endOfClaims(store: Store): Change {
  return { kind: 'purge', anchor: holderAnchor(store.id) };
}

function unavailable(cause: unknown): XCacheError {
  return new XCacheError('BACKEND_UNAVAILABLE', messageOf(cause), { cause });
}
