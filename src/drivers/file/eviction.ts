import { randomInt } from 'node:crypto';
import { PINNED_SHARE } from '../local/rules.js';
import { SHARD_COUNT } from './layout.js';
import { allFinished, Limiter } from './queues.js';
import { hintsOf } from './record.js';
import { bytesOnDisk, removeFromShard, scanShard, shardsInUse } from './scan.js';
import type { SeenFile, Store } from './store.js';

/** Shares of the cap. The room above START is for writes that other processes have under way. */
const START = 0.9;
const GOAL = 0.8;
/** Keys fall into shards at random, so the oldest files of a few shards are among the oldest of all. */
const SAMPLE_SIZE = 256;
const MOST_OF_SAMPLE = 0.25;
const SHARDS_AT_ONCE = 8;

/** Keeps the files under the cap, in rounds that each look at a bounded sample. */
export class Eviction {
  readonly #store: Store;
  readonly #maxSize: number;
  readonly #onRound: () => void;
  readonly #limiter = new Limiter(SHARDS_AT_ONCE);
  #nextShard = randomInt(SHARD_COUNT);
  #incoming = 0;
  #round: Promise<boolean> | undefined;
  #stopped = false;

  constructor(store: Store, maxSize: number, onRound: () => void) {
    this.#store = store;
    this.#maxSize = maxSize;
    this.#onRound = onRound;
  }

  /** Runs a write of `bytes` once there is room. Writers wait only when they outrun eviction in the background. */
  async admit<Result>(bytes: number, write: () => Promise<Result>): Promise<Result> {
    // After the cap was lowered, a writer makes room for itself and leaves the rest to the background.
    const limit = Math.max(this.#maxSize, this.#store.usage.total);
    while (this.#store.usage.total + this.#incoming + bytes > limit) {
      if (!(await this.#joinRound(bytes)) && this.#incoming === 0) break;
    }
    this.#incoming += bytes;
    try {
      return await write();
    } finally {
      this.#incoming -= bytes;
      // A disk that fails here fails the next writer too, who reports it.
      if (!this.#round) this.trim().catch(() => {});
    }
  }

  async trim(): Promise<void> {
    while (!this.#stopped && this.#store.usage.total > this.#maxSize * START) {
      if (!(await this.#joinRound(0))) return;
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#round?.catch(() => {});
  }

  #joinRound(wanted: number): Promise<boolean> {
    this.#round ??= this.#evict(wanted).finally(() => {
      this.#round = undefined;
    });
    return this.#round;
  }

  /** Says whether another round could free more. */
  async #evict(wanted: number): Promise<boolean> {
    this.#onRound();
    const sample = await this.#sample();
    const victims = chooseVictims(sample, this.#store.usage.total + wanted - this.#maxSize * GOAL);
    const shards = [...new Set(victims.map((file) => file.shard))];
    const evictFrom = (shard: number): Promise<number> => {
      const files = victims.filter((file) => file.shard === shard);
      return this.#limiter.run(() => removeFromShard(this.#store, shard, files));
    };
    await allFinished(shards.map(evictFrom));
    return victims.length > 0;
  }

  async #sample(): Promise<SeenFile[]> {
    const distance = (shard: number): number => (shard - this.#nextShard + SHARD_COUNT) % SHARD_COUNT;
    const shards = (await shardsInUse(this.#store)).sort((a, b) => distance(a) - distance(b));
    let sample: SeenFile[] = [];
    for (let count = 1; shards.length > 0 && sample.length < SAMPLE_SIZE; count *= 2) {
      const batch = shards.splice(0, count);
      this.#nextShard = ((batch.at(-1) ?? 0) + 1) % SHARD_COUNT;
      const scans = batch.map((shard) => this.#limiter.run(() => scanShard(this.#store, shard)));
      sample = sample.concat(...(await allFinished(scans)));
    }
    return sample;
  }
}

/** Expired files go first, then the least recently used, and pinned ones last. */
function chooseVictims(sample: readonly SeenFile[], excess: number): SeenFile[] {
  const now = Date.now();
  const files = sample.map((file) => ({ file, bytes: bytesOnDisk(file.stats), rank: 1, ...hintsOf(file.stats) }));
  const sampleBytes = files.reduce((sum, { bytes }) => sum + bytes, 0);
  let pinnedBytes = 0;
  for (const file of files.sort((a, b) => b.lastUsed - a.lastUsed)) {
    if (file.expires <= now) file.rank = 0;
    else if (file.pinned) {
      pinnedBytes += file.bytes;
      if (pinnedBytes <= sampleBytes * PINNED_SHARE) file.rank = 2;
    }
  }
  const victims: SeenFile[] = [];
  let toFree = Math.min(excess, sampleBytes * MOST_OF_SAMPLE);
  for (const { file, bytes } of files.sort((a, b) => a.rank - b.rank || a.lastUsed - b.lastUsed)) {
    if (toFree <= 0 || victims.length >= files.length * MOST_OF_SAMPLE) break;
    victims.push(file);
    toFree -= bytes;
  }
  return victims;
}
