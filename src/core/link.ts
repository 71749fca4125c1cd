import type { Driver, DriverItem, DriverValue } from '../drivers/driver.js';
import { messageOf, XCacheError } from '../errors.js';
import { bareNameOf } from './anchors.js';

const TICKS_PER_DEADLINE = 10;
/** A late tick is our own event loop's fault. It counts this little, so that a deadline still comes in the end. */
const LATE_TICK_WEIGHT = 0.05;
const KEYS_PER_DEADLINE = 100;
const BYTES_PER_DEADLINE = 2 * 1024 * 1024;

interface Call {
  readonly startedAt: number;
  readonly limit: number;
  readonly reject: (error: XCacheError) => void;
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
  readonly #options: LinkOptions;
  readonly #calls = new Set<Call>();
  #broken: XCacheError | undefined;
  #ticker: NodeJS.Timeout | undefined;
  /** Milliseconds spent waiting while the event loop was free to hear an answer. */
  #waited = 0;
  #answeredAt = 0;

  constructor(options: LinkOptions) {
    this.driver = options.driver;
    this.prefix = options.prefix;
    this.#options = options;
  }

  get isBroken(): boolean {
    return this.#broken !== undefined;
  }

  get(anchors: readonly string[]): Promise<(Buffer | undefined)[]> {
    return this.call((driver) => driver.get(this.#keys(anchors)), this.#limit(anchors.length, 0));
  }

  set(items: readonly DriverItem[]): Promise<void> {
    const bytes = items.reduce((sum, item) => sum + item.bytes.length, 0);
    const prefixed = items.map((item) => ({ ...item, key: this.#key(item.key) }));
    return this.call((driver) => driver.set(prefixed), this.#limit(items.length, bytes));
  }

  delete(anchors: readonly string[]): Promise<void> {
    return this.call((driver) => driver.delete(this.#keys(anchors)), this.#limit(anchors.length, 0));
  }

  swap(anchor: string, expected: Buffer | undefined, next: DriverValue | undefined): Promise<boolean> {
    const bytes = (expected?.length ?? 0) + (next?.bytes.length ?? 0);
    return this.call((driver) => driver.swap(this.#key(anchor), expected, next), this.#limit(1, bytes));
  }

  call<Result>(work: (driver: Driver) => Promise<Result>, limit: number = this.#options.timeout()): Promise<Result> {
    if (this.#broken) return Promise.reject(this.#broken);
    return new Promise<Result>((resolve, reject) => {
      const call: Call = { startedAt: this.#waited, limit, reject };
      this.#calls.add(call);
      if (this.#ticker) this.#ticker.ref();
      else this.#scheduleTick();
      const settle = (): void => {
        this.#answeredAt = this.#waited;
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
    this.#options.onBreak(error);
    for (const call of this.#calls) call.reject(error);
    this.#calls.clear();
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
  #limit(keys: number, bytes: number): number {
    return this.#options.timeout() * (1 + Math.floor(keys / KEYS_PER_DEADLINE + bytes / BYTES_PER_DEADLINE));
  }

  #scheduleTick(): void {
    const length = Math.min(Math.max(this.#options.timeout() / TICKS_PER_DEADLINE, 5), 100);
    const scheduledAt = performance.now();
    const loopBefore = performance.eventLoopUtilization();
    this.#ticker = setTimeout(() => {
      const elapsed = performance.now() - scheduledAt;
      const { idle } = performance.eventLoopUtilization(loopBefore);
      this.#waited += elapsed < 2 * length ? elapsed : Math.max(Math.min(idle, length), length * LATE_TICK_WEIGHT);
      this.#ticker = undefined;
      this.#expireCalls();
      if (this.#calls.size > 0 && !this.#ticker) this.#scheduleTick();
    }, length);
  }

  #expireCalls(): void {
    for (const call of this.#calls) {
      if (this.#waited - call.startedAt < call.limit) continue;
      const error = new XCacheError('BACKEND_UNAVAILABLE', `no answer within ${call.limit} ms`);
      // A backend that answers other calls is slow, not down.
      if (this.#answeredAt <= call.startedAt) {
        this.break(error);
        return;
      }
      this.#calls.delete(call);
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
