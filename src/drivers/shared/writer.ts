import { messageOf, XCacheError } from '../../errors.js';
import type { Database } from './database.js';
import { PAGE_SIZE, type Table } from './table.js';

/** The rest of the file is for the copies that a transaction makes of the pages it changes. */
const SHARE_FOR_ENTRIES = 0.7;
/** The pages that one change copies, about. */
const STEP_COST = 8 * PAGE_SIZE;
const LARGEST_TRANSACTION = 4 * 1024 ** 2;
const MOST_USES_WAITING = 1024;
const USE_DELAY = 1000;

interface Job {
  /** The bytes that it adds, at most. */
  readonly cost: number;
  apply(table: Table): void;
  resolve(): void;
  reject(error: unknown): void;
}

/** Groups changes into transactions that are small enough for both the event loop and the cap, and evicts. */
export class Writer {
  /** The bytes that entries may take. */
  readonly capacity: number;
  readonly #database: Database;
  readonly #allowance: number;
  readonly #uses = new Map<string, Buffer>();
  #jobs: Job[] = [];
  #running: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(database: Database, maxSize: number) {
    this.#database = database;
    this.capacity = Math.floor(maxSize * SHARE_FOR_ENTRIES);
    this.#allowance = Math.min(maxSize / 32, LARGEST_TRANSACTION);
  }

  /** Resolves once other processes can see the change. */
  change<Result>(cost: number, change: (table: Table) => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      let result: Result;
      const apply = (table: Table): void => {
        result = change(table);
      };
      this.#jobs.push({ cost, apply, resolve: () => resolve(result), reject });
      this.#running ??= this.#run();
    });
  }

  /** Reads take no lock, so their uses are written later: within a second, or before anything is evicted. */
  noteUse(key: string, id: Buffer): void {
    if (this.#uses.size < MOST_USES_WAITING) this.#uses.set(key, id);
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      // A use that is lost only makes an entry look older.
      for (let left = this.#uses.size; left > 0; left--) {
        this.change(0, (table) => this.#recordOneUse(table)).catch(() => {});
      }
    }, USE_DELAY).unref();
  }

  dropWaiting(): void {
    const error = new XCacheError('BACKEND_UNAVAILABLE', 'The shared driver dropped a call that was waiting its turn');
    for (const job of this.#jobs.splice(0)) job.reject(error);
  }

  async finish(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#running;
  }

  async #run(): Promise<void> {
    let allowance = this.#allowance;
    while (this.#jobs.length > 0) {
      const taken: Job[] = [];
      try {
        // A child transaction, because only that kind is rolled back when the callback throws.
        await this.#database.use((table) => table.root.childTransaction(() => this.#fill(table, taken, allowance)));
        for (const job of taken) job.resolve();
      } catch (cause) {
        const error = await explain(cause);
        for (const job of taken.length > 0 ? taken : this.#jobs.splice(0)) job.reject(error);
      }
      // Other processes may take the room that was made for a large value: it gets more time each turn.
      allowance = taken.length > 0 ? this.#allowance : allowance + STEP_COST;
    }
    this.#running = undefined;
  }

  #fill(table: Table, taken: Job[], allowance: number): void {
    try {
      for (let spent = 0; spent < allowance; spent += STEP_COST) {
        const job = this.#jobs[taken.length];
        if (!job) return;
        const lacksRoom = job.cost > 0 && table.used() + job.cost > this.capacity;
        if (lacksRoom && (this.#recordOneUse(table) || table.evictOne())) continue;
        taken.push(job);
        job.apply(table);
        spent += job.cost;
      }
    } finally {
      this.#jobs = this.#jobs.slice(taken.length);
    }
  }

  #recordOneUse(table: Table): boolean {
    const [use] = this.#uses;
    if (!use) return false;
    this.#uses.delete(use[0]);
    table.markUsed(use[1]);
    return true;
  }
}

/** lmdb gives the cause of a failed commit as a second promise, which ends the process unless it is handled. */
async function explain(error: unknown): Promise<unknown> {
  const { commitError } = error as { commitError?: Promise<never> };
  if (!commitError) return error;
  const cause = await commitError.catch((reason: unknown) => reason);
  return new XCacheError('BACKEND_UNAVAILABLE', `The shared driver could not write: ${messageOf(cause)}`, { cause });
}
