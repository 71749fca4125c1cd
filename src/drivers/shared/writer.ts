import type { Host } from '../thread/engine.js';
import type { Database } from './database.js';
import { PAGE_SIZE, type Table } from './table.js';

/** The rest of the file is for the copies that a transaction makes of the pages it changes. */
const SHARE_FOR_ENTRIES = 0.7;
/** The pages that one change copies, about. */
const STEP_COST = 8 * PAGE_SIZE;
const LARGEST_TRANSACTION = 4 * 1024 ** 2;
const MOST_USES_WAITING = 1024;
const USE_DELAY = 1000;

export interface Change<Result> {
  /** The bytes that it adds, at most. */
  readonly cost: number;
  apply(table: Table): Result;
}

/** Groups changes into transactions that are small enough for the cap, and evicts. */
export class Writer {
  /** The bytes that entries may take. */
  readonly capacity: number;
  readonly #database: Database;
  readonly #host: Host;
  readonly #allowance: number;
  readonly #uses = new Map<string, Buffer>();
  #areUsesDue = false;

  constructor(database: Database, maxSize: number, host: Host) {
    this.#database = database;
    this.#host = host;
    this.capacity = Math.floor(maxSize * SHARE_FOR_ENTRIES);
    this.#allowance = Math.min(maxSize / 32, LARGEST_TRANSACTION);
  }

  apply<Result>(changes: readonly Change<Result>[]): Result[] {
    const results: Result[] = [];
    for (let allowance = this.#allowance; results.length < changes.length; ) {
      const done = results.length;
      this.#database.write((table) => this.#fill(table, changes, results, allowance));
      // Other processes may take the room that was made for a large value: it gets more time each turn.
      allowance = results.length > done ? this.#allowance : allowance + STEP_COST;
    }
    return results;
  }

  /** Reads take no lock, so their uses are written later: within a second, or before anything is evicted. */
  noteUse(key: string, id: Buffer): void {
    if (this.#uses.size < MOST_USES_WAITING) this.#uses.set(key, id);
    if (this.#areUsesDue) return;
    this.#areUsesDue = true;
    this.#host.later(USE_DELAY, () => {
      this.#areUsesDue = false;
      this.apply(Array.from(this.#uses, () => ({ cost: 0, apply: (table) => this.#recordOneUse(table) })));
    });
  }

  #fill<Result>(table: Table, changes: readonly Change<Result>[], results: Result[], allowance: number): void {
    for (let spent = 0; spent < allowance; spent += STEP_COST) {
      this.#host.advance();
      const change = changes[results.length];
      if (!change) return;
      const lacksRoom = change.cost > 0 && table.used() + change.cost > this.capacity;
      if (lacksRoom && (this.#recordOneUse(table) || table.evictOne(this.#host.now()))) continue;
      results.push(change.apply(table));
      spent += change.cost;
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
