import { sep } from 'node:path';
import { XCacheError } from '../../errors.js';
import type { Driver, DriverFactory, DriverItem, DriverSettings, DriverSpace, DriverValue } from '../driver.js';
import { disk, ifMissing, listFolder, roomOnDisk } from '../local/disk.js';
import { maxSizeOf, pathOf, refuseOversized, takesEffect } from '../local/rules.js';
import { Eviction } from './eviction.js';
import { footprint, isRecordName, type Place } from './layout.js';
import { allFinished, inBatches, Limiter, ShardQueues } from './queues.js';
import { encodeRecord, type FoundFile, readRecord } from './record.js';
import { SCAN_BATCH, shardsInUse } from './scan.js';
import { type Inspection, Store } from './store.js';
import { Sweeper } from './sweep.js';

const DEFAULT_MAX_SIZE = 1024 ** 3;
const LARGEST_VALUE = 256 * 1024 ** 2;
/** These bound the open descriptors. */
const READS_AT_ONCE = 32;
const WRITES_AT_ONCE = 16;
/** Recording a use costs a write to the disk, so a file's is recorded at most this often. */
const USE_INTERVAL = 5000;
const MOST_USES_REMEMBERED = 4096;

class FileDriver implements Driver {
  readonly maxValueSize: number;
  readonly #maxSize: number;
  readonly #store: Store;
  readonly #eviction: Eviction;
  readonly #sweeper: Sweeper;
  readonly #reads = new Limiter(READS_AT_ONCE);
  readonly #writes = new Limiter(WRITES_AT_ONCE);
  readonly #shards = new ShardQueues();
  readonly #usesRecorded = new Map<string, number>();
  #connection = 0;

  constructor(path: string, maxSize: number) {
    this.#maxSize = maxSize;
    this.maxValueSize = Math.min(Math.floor(maxSize / 4), LARGEST_VALUE);
    this.#store = new Store(path);
    this.#eviction = new Eviction(this.#store, maxSize, () => this.#usesRecorded.clear());
    this.#sweeper = new Sweeper(this.#store);
  }

  async connect(): Promise<void> {
    this.#connection++;
    this.#sweeper.start();
    await this.#store.usage.read();
  }

  get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const read = async (key: string): Promise<Buffer | undefined> => {
      const { path } = this.#store.layout.placeOf(key);
      return bytesFor(key, await readRecord(path, () => this.#isUseDue(path)));
    };
    return Promise.all(keys.map((key) => this.#reads.run(this.#unlessDropped(() => read(key)))));
  }

  async set(items: readonly DriverItem[]): Promise<void> {
    refuseOversized(
      items.map((value) => ({ kind: 'set', key: value.key, value })),
      this.maxValueSize,
    );
    const write = (item: DriverItem, place: Place): Promise<boolean> =>
      this.#write(place, item.key, item, async () => (await disk.lstat(place.path).catch(ifMissing))?.size ?? 0);
    await allFinished(items.map((item) => this.#inTurn(item.key, (place) => write(item, place))));
  }

  async delete(keys: readonly string[]): Promise<void> {
    await allFinished(keys.map((key) => this.#inTurn(key, (place) => this.#store.remove(place))));
  }

  async swap(key: string, expected: Buffer | undefined, next: DriverValue | undefined): Promise<boolean> {
    refuseOversized([{ kind: 'swap', key, expected, value: next }], this.maxValueSize);
    return this.#inTurn(key, async (place) => {
      const inspect: Inspection = async () => {
        const found = await readRecord(place.path);
        return takesEffect({ kind: 'swap', key, expected, value: next }, bytesFor(key, found)) && (found?.length ?? 0);
      };
      // Most swaps that lose can be told so without a write or a lock.
      if ((await inspect()) === false) return false;
      if (next) return this.#write(place, key, next, inspect);
      return expected === undefined || this.#store.removeIf(place, inspect);
    });
  }

  async close(): Promise<void> {
    await this.#shards.drain();
    await Promise.all([this.#sweeper.stop(), this.#eviction.stop()]);
  }

  async *keys(prefix: string): AsyncIterable<readonly string[]> {
    for (const shard of await shardsInUse(this.#store)) {
      const folder = this.#store.layout.folderOf(shard);
      for (const names of inBatches((await listFolder(folder)).filter(isRecordName), SCAN_BATCH)) {
        const files = await Promise.all(names.map((name) => this.#reads.run(() => readRecord(folder + sep + name))));
        const keys = files.flatMap((file) => (file?.record?.key.startsWith(prefix) ? [file.record.key] : []));
        if (keys.length > 0) yield keys;
      }
    }
  }

  prune(): Promise<number> {
    return this.#sweeper.sweepNow();
  }

  async optimize(): Promise<void> {
    await this.#sweeper.sweepNow();
    await this.#eviction.trim();
    // Removes the folders that the steps above have emptied.
    await this.#sweeper.sweepNow();
  }

  async space(): Promise<DriverSpace> {
    const { layout, usage } = this.#store;
    await usage.read();
    return { total: this.#maxSize, available: await roomOnDisk(layout.root, this.#maxSize - usage.total) };
  }

  #write(place: Place, key: string, value: DriverValue, inspect: Inspection): Promise<boolean> {
    const record = encodeRecord(key, value);
    return this.#eviction.admit(footprint(record.length), () => this.#store.write(place, record, inspect));
  }

  /** Changes to one key apply in the order of the calls, and do not fight each other for the lock. */
  #inTurn<Result>(key: string, change: (place: Place) => Promise<Result>): Promise<Result> {
    const place = this.#store.layout.placeOf(key);
    const task = this.#unlessDropped(() => change(place));
    return this.#shards.run(place.shard, () => this.#writes.run(task));
  }

  #unlessDropped<Result>(task: () => Promise<Result>): () => Promise<Result> {
    const connection = this.#connection;
    return (): Promise<Result> => {
      if (connection === this.#connection) return task();
      throw new XCacheError('BACKEND_UNAVAILABLE', 'The file driver dropped a call that was waiting for the disk');
    };
  }

  #isUseDue(path: string): boolean {
    const now = performance.now();
    if (now < (this.#usesRecorded.get(path) ?? 0)) return false;
    if (this.#usesRecorded.size >= MOST_USES_REMEMBERED) this.#usesRecorded.clear();
    this.#usesRecorded.set(path, now + USE_INTERVAL);
    return true;
  }
}

function bytesFor(key: string, found: FoundFile | undefined): Buffer | undefined {
  return found?.record?.key === key ? found.record.bytes : undefined;
}

export const fileDriver: DriverFactory = (settings: DriverSettings): Driver =>
  new FileDriver(pathOf(settings, 'file'), maxSizeOf(settings, DEFAULT_MAX_SIZE));
