import type { Driver, DriverItem, DriverValue } from '../../drivers/driver.js';
import { messageOf, XCacheError } from '../../errors.js';
import { bareNameOf } from '../keys.js';

const TICKS_PER_DEADLINE = 10;
/** One call can need many turns of the event loop. However long our own turns take, it gets its share of them. */
const TURNS_PER_TICK = 6;
/** A call that stays unanswered for this many deadlines breaks the link, even while others are answered. */
const DEADLINES_UNTIL_LOST = 4;
const KEYS_PER_DEADLINE = 100;
const BYTES_PER_DEADLINE = 2 * 1024 * 1024;
const SWAPS_AT_ONCE = 250;
/** A swap costs a driver about as much as reading this many keys. */
const KEYS_PER_SWAP = 4;

export interface Swap {
  readonly anchor: string;
  readonly expected: Buffer | undefined;
  readonly next: DriverValue;
}

interface Call {
  readonly startedAt: number;
  readonly limit: number;
  readonly reject: (error: XCacheError) => void;
  readonly isBulky: boolean;
  /** Its caller has been let go. */
  isAbandoned: boolean;
}

export interface LinkOptions {
  readonly driver: Driver;
  readonly prefix: string;
  /** What goes before the name of a raw group's value. */
  readonly barePrefix?: string | undefined;
  readonly timeout: () => number;
  readonly onBreak: (error: XCacheError) => void;
}

/**
 * One unbroken stretch of talking to a driver, in anchors. Each call has a deadline. The first failure, or a whole
 * deadline without any answer, breaks the link for good, and every call still waiting is let go.
 */
export class Link {
  readonly driver: Driver;
  readonly prefix: string;
  /** Milliseconds spent waiting while the event loop was free to hear an answer. */
  waited = 0;
  readonly #options: LinkOptions;
  readonly #calls = new Set<Call>();
  #broken: XCacheError | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #answeredAt = 0;

  constructor(options: LinkOptions) {
    this.driver = options.driver;
    this.prefix = options.prefix;
    this.#options = options;
  }

  get isBroken(): boolean {
    return this.#broken !== undefined;
  }

  get timeout(): number {
    return this.#options.timeout();
  }

  get(anchors: readonly string[]): Promise<(Buffer | undefined)[]> {
    return this.#move(anchors.length, 0, (driver) => driver.get(this.#keys(anchors)));
  }

  set(items: readonly DriverItem[]): Promise<void> {
    const bytes = items.reduce((sum, item) => sum + item.bytes.length, 0);
    const prefixed = items.map((item) => ({ ...item, key: this.#key(item.key) }));
    return this.#move(items.length, bytes, (driver) => driver.set(prefixed));
  }

  delete(anchors: readonly string[]): Promise<void> {
    return this.#move(anchors.length, 0, (driver) => driver.delete(this.#keys(anchors)));
  }

  swap(anchor: string, expected: Buffer | undefined, next: DriverValue | undefined): Promise<boolean> {
    const bytes = (expected?.length ?? 0) + (next?.bytes.length ?? 0);
    return this.#move(1, bytes, (driver) => driver.swap(this.#key(anchor), expected, next));
  }

  /** Each stands alone, but they travel together. */
  async swapAll(swaps: readonly Swap[]): Promise<boolean[]> {
    const results: boolean[] = [];
    for (let start = 0; start < swaps.length; start += SWAPS_AT_ONCE) {
      const batch = swaps.slice(start, start + SWAPS_AT_ONCE);
      const send = (driver: Driver): Promise<boolean[]> =>
        Promise.all(batch.map(({ anchor, expected, next }) => driver.swap(this.#key(anchor), expected, next)));
      results.push(...(await this.#move(batch.length * KEYS_PER_SWAP, 0, send)));
    }
    return results;
  }

  call<Result>(
    work: (driver: Driver) => Promise<Result>,
    limit: number = this.timeout,
    isBulky: boolean = false,
  ): Promise<Result> {
    if (this.#broken) return Promise.reject(this.#broken);
    return new Promise<Result>((resolve, reject) => {
      const call: Call = { startedAt: this.waited, limit, reject, isBulky, isAbandoned: false };
      this.#calls.add(call);
      if (this.#ticker) this.#ticker.ref();
      else this.#scheduleTick();
      const settle = (): void => {
        this.#answeredAt = this.waited;
        this.#calls.delete(call);
        if (this.#calls.size === 0) this.#ticker?.unref();
      };
      const failed = (cause: unknown): void => {
        if (!isRefusal(cause)) this.break(cause);
        else {
          settle();
          reject(
            cause.code === 'UNSUPPORTED' ? cause : new XCacheError('BACKEND_UNAVAILABLE', cause.message, { cause }),
          );
        }
      };
      try {
        work(this.driver).then((result) => {
          settle();
          resolve(result);
        }, failed);
      } catch (cause) {
        this.break(cause);
      }
    });
  }

  break(cause: unknown): void {
    if (this.#broken) return;
    const error = new XCacheError('BACKEND_UNAVAILABLE', messageOf(cause), { cause });
    this.#broken = error;
    clearTimeout(this.#ticker);
    for (const call of this.#calls) call.reject(error);
    this.#calls.clear();
    this.#options.onBreak(error);
  }

  #keys(anchors: readonly string[]): string[] {
    return anchors.map((anchor) => this.#key(anchor));
  }

  #key(anchor: string): string {
    const name = bareNameOf(anchor);
    const { barePrefix } = this.#options;
    return name === undefined || barePrefix === undefined ? this.prefix + anchor : barePrefix + name;
  }

  /** A large batch or value gets one more deadline for each share of keys or bytes. */
  #move<Result>(keys: number, bytes: number, work: (driver: Driver) => Promise<Result>): Promise<Result> {
    const extra = Math.floor(keys / KEYS_PER_DEADLINE + bytes / BYTES_PER_DEADLINE);
    return this.call(work, this.timeout * (1 + extra), extra > 0);
  }

  #scheduleTick(): void {
    const length = Math.min(Math.max(this.timeout / TICKS_PER_DEADLINE, 5), 100);
    const afterTurns = (turns: number): void => {
      if (turns > 0 && this.#calls.size > 0) return void setImmediate(afterTurns, turns - 1);
      this.waited += length;
      this.#ticker = undefined;
      this.#expireCalls();
      if (this.#calls.size > 0 && !this.#ticker) this.#scheduleTick();
    };
    this.#ticker = setTimeout(afterTurns, length, TURNS_PER_TICK);
  }

  #expireCalls(): void {
    const calls = [...this.#calls];
    const age = (call: Call): number => this.waited - call.startedAt;
    // Small calls may be queued behind a large one.
    const isBusy = calls.some((call) => call.isBulky && age(call) < call.limit);
    for (const call of calls.filter((each) => age(each) >= each.limit)) {
      const error = new XCacheError('BACKEND_UNAVAILABLE', `no answer within ${call.limit} ms`);
      // A backend that answers other calls is slow, not down.
      const isLost = call.isAbandoned
        ? age(call) >= DEADLINES_UNTIL_LOST * call.limit
        : this.#answeredAt <= call.startedAt;
      if (isLost && !isBusy) this.break(error);
      call.isAbandoned = true;
      call.reject(error);
    }
  }
}

/** A healthy backend's no to one call. */
function isRefusal(error: unknown): error is XCacheError {
  return error instanceof XCacheError && (error.code === 'UNSUPPORTED' || error.code === 'ENTRY_TOO_LARGE');
}

/** The TTL that makes a driver keep a value until a time. */
export function ttlUntil(time: number): number {
  return Math.max(1, Math.ceil(time - Date.now()));
}
