import { setImmediate as nextTurn } from 'node:timers/promises';
import { XCacheError } from '../../errors.js';
import { requireOptional } from '../../optional-package.js';
import type { Driver, DriverFactory, DriverItem, DriverSettings, DriverSpace, DriverValue } from '../driver.js';
import { maxSizeOf, pathOf, refuseOversized, takesEffect } from '../local/rules.js';
import { Database, type Lmdb } from './database.js';
import { costOf, idOf } from './table.js';
import { Writer } from './writer.js';

const DEFAULT_MAX_SIZE = 256 * 1024 ** 2;
const LARGEST_VALUE = 64 * 1024 ** 2;
const KEYS_AT_ONCE = 500;
const PRUNED_AT_ONCE = 64;

interface Connection {
  readonly database: Database;
  readonly writer: Writer;
}

class SharedDriver implements Driver {
  readonly maxValueSize: number;
  readonly #join: () => Promise<Connection>;
  #joining: Promise<Connection> | undefined;
  #connection: Connection | undefined;

  constructor(lmdb: Lmdb, path: string, maxSize: number) {
    this.maxValueSize = Math.min(Math.floor(maxSize / 16), LARGEST_VALUE);
    this.#join = async (): Promise<Connection> => {
      const database = await Database.join(lmdb, path, maxSize);
      return { database, writer: new Writer(database, maxSize) };
    };
  }

  async connect(): Promise<void> {
    this.#connection?.writer.dropWaiting();
    this.#joining ??= this.#join().catch((error: unknown) => {
      this.#joining = undefined;
      throw error;
    });
    this.#connection = await this.#joining;
    await this.#connection.database.use(() => {});
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const { database, writer } = this.#connected();
    return database.use((table) =>
      keys.map((key) => {
        const id = idOf(key);
        const bytes = table.read(id);
        if (bytes) writer.noteUse(key, id);
        return bytes;
      }),
    );
  }

  async set(items: readonly DriverItem[]): Promise<void> {
    const { writer } = this.#connected();
    refuseOversized(
      items.map((value) => ({ kind: 'set', key: value.key, value })),
      this.maxValueSize,
    );
    const write = (item: DriverItem): Promise<void> =>
      writer.change(roomFor(item.key, item), (table) => table.write(idOf(item.key), item.key, item));
    await Promise.all(items.map(write));
  }

  async delete(keys: readonly string[]): Promise<void> {
    const { writer } = this.#connected();
    await Promise.all(keys.map((key) => writer.change(0, (table) => table.remove(idOf(key)))));
  }

  async swap(key: string, expected: Buffer | undefined, next: DriverValue | undefined): Promise<boolean> {
    refuseOversized([{ kind: 'swap', key, expected, value: next }], this.maxValueSize);
    return this.#connected().writer.change(roomFor(key, next), (table) => {
      const id = idOf(key);
      if (!takesEffect({ kind: 'swap', key, expected, value: next }, table.read(id))) return false;
      if (next) table.write(id, key, next);
      else table.remove(id);
      return true;
    });
  }

  async close(): Promise<void> {
    const joining = this.#joining;
    this.#joining = undefined;
    const connection = await joining?.catch(() => undefined);
    this.#connection = undefined;
    await connection?.writer.finish();
    await connection?.database.leave();
  }

  async *keys(prefix: string): AsyncIterable<readonly string[]> {
    let after: Buffer | undefined;
    do {
      const { keys, last } = await this.#connected().database.use((table) => table.list(after, KEYS_AT_ONCE));
      const matching = keys.filter((key) => key.startsWith(prefix));
      if (matching.length > 0) yield matching;
      after = last;
      await nextTurn();
    } while (after);
  }

  async prune(): Promise<number> {
    const removeOne = (): Promise<boolean> => this.#connected().writer.change(0, (table) => table.removeOneExpired());
    for (let removed = 0; ; ) {
      const results = await Promise.all(Array.from({ length: PRUNED_AT_ONCE }, removeOne));
      removed += results.filter(Boolean).length;
      if (results.includes(false)) return removed;
    }
  }

  /** Frees pages for new entries. The file cannot shrink while other processes have it mapped. */
  async optimize(): Promise<void> {
    await this.prune();
  }

  async space(): Promise<DriverSpace> {
    const { database, writer } = this.#connected();
    const used = await database.use((table) => table.used());
    return { total: writer.capacity, available: Math.max(0, writer.capacity - used) };
  }

  #connected(): Connection {
    if (this.#connection) return this.#connection;
    throw new XCacheError('BACKEND_UNAVAILABLE', 'The shared driver is not connected');
  }
}

function roomFor(key: string, value: DriverValue | undefined): number {
  return value ? costOf(key.length * 2 + value.bytes.length) : 0;
}

export const sharedDriver: DriverFactory = (settings: DriverSettings): Driver =>
  new SharedDriver(
    requireOptional<Lmdb>('lmdb', 3, 'The shared driver'),
    pathOf(settings, 'shared'),
    maxSizeOf(settings, DEFAULT_MAX_SIZE),
  );
