import { setTimeout as sleep } from 'node:timers/promises';
import { inBatches } from './queues.js';
import { hintsOf, readRecord } from './record.js';
import { removeFromShard, SCAN_BATCH, scanShard, shardsInUse } from './scan.js';
import type { SeenFile, Store } from './store.js';

const SWEEP_INTERVAL = 60_000;
/** The background sweep rests this many times as long as it works. */
const REST_FACTOR = 20;

/** Removes expired files and what dead processes left, on request and once a minute. */
export class Sweeper {
  readonly #store: Store;
  #timer: NodeJS.Timeout | undefined;
  #step: Promise<unknown> | undefined;
  #sweeping = false;

  constructor(store: Store) {
    this.#store = store;
  }

  start(): void {
    // A failed sweep costs only space, and the next one tries again.
    this.#timer ??= setInterval(() => this.#sweepIfDue().catch(() => {}), SWEEP_INTERVAL).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#step?.catch(() => {});
  }

  /** Says how many files it removed. */
  async sweepNow(): Promise<number> {
    let removed = 0;
    for (const shard of await shardsInUse(this.#store)) removed += await this.#sweepShard(shard);
    return removed;
  }

  async #sweepIfDue(): Promise<void> {
    if (this.#sweeping) return;
    this.#sweeping = true;
    try {
      const shards = await shardsInUse(this.#store);
      // One of the processes that share the folder is enough.
      if (Math.abs(Date.now() - this.#store.usage.lastSweep) < SWEEP_INTERVAL * 0.9) return;
      for (const shard of shards) {
        if (!this.#timer) return;
        const started = performance.now();
        this.#step = this.#store.usage.markSwept().then(() => this.#sweepShard(shard));
        await this.#step;
        await sleep(Math.min((performance.now() - started) * REST_FACTOR, 5000), undefined, { ref: false });
      }
    } finally {
      this.#sweeping = false;
    }
  }

  async #sweepShard(shard: number): Promise<number> {
    const due = (await scanShard(this.#store, shard)).filter((file) => hintsOf(file.stats).expires <= Date.now());
    const dead: SeenFile[] = [];
    // Copying a folder changes its files' times, so the content has the last word.
    const confirm = async (file: SeenFile): Promise<void> => {
      if (!(await readRecord(file.path))?.record) dead.push(file);
    };
    for (const batch of inBatches(due, SCAN_BATCH)) await Promise.all(batch.map(confirm));
    return removeFromShard(this.#store, shard, dead);
  }
}
