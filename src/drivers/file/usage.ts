import { constants } from 'node:fs';
import { join } from 'node:path';
import { disk, FILE_MODE, ifMissing } from '../local/disk.js';
import { BLOCK_SIZE, SHARD_COUNT } from './layout.js';
import { ShardQueues } from './queues.js';

const SLOT_SIZE = 8;
/** The slot after those of the shards. */
const LAST_SWEEP = SHARD_COUNT;
/** The root folder and this table. */
const FIXED_USE = 2 * BLOCK_SIZE;

/**
 * A small file of numbers that tells every process how many bytes each shard takes. It is written without a lock,
 * so a crash or a rare race can put a slot off; each scan of a shard puts it right.
 */
export class Usage {
  /** As of this process's last look at the table. */
  total = 0;
  /** Unix milliseconds; 0 if the table is new, and so may not know of every file. */
  lastSweep = 0;
  readonly #path: string;
  readonly #queues = new ShardQueues();

  constructor(root: string) {
    this.#path = join(root, 'usage');
  }

  /** The bytes in each shard. */
  async read(): Promise<number[]> {
    return this.#withTable(constants.O_RDONLY, async (slots) => slots.slice(0, SHARD_COUNT));
  }

  async add(shard: number, bytes: number): Promise<void> {
    if (bytes !== 0) await this.#update(shard, (before) => Math.max(0, before + bytes));
  }

  /** Records the result of a scan, unless the shard changed while it ran. */
  async correct(shard: number, before: number, counted: number): Promise<void> {
    if (counted !== before) await this.#update(shard, (now) => (now === before ? counted : now));
  }

  async markSwept(): Promise<void> {
    await this.#update(LAST_SWEEP, () => Date.now());
  }

  #update(slot: number, next: (before: number) => number): Promise<void> {
    return this.#queues.run(slot, () =>
      this.#withTable(constants.O_RDWR | constants.O_CREAT, async (slots, descriptor) => {
        if (descriptor === undefined) return;
        slots[slot] = next(slots[slot] ?? 0);
        this.#note(slots);
        const bytes = Buffer.allocUnsafe(SLOT_SIZE);
        bytes.writeDoubleBE(slots[slot]);
        await disk.write(descriptor, bytes, 0, SLOT_SIZE, slot * SLOT_SIZE);
      }),
    );
  }

  async #withTable<Result>(
    flags: number,
    use: (slots: number[], descriptor: number | undefined) => Promise<Result>,
  ): Promise<Result> {
    const table = Buffer.allocUnsafe((SHARD_COUNT + 1) * SLOT_SIZE).fill(0);
    // Opened anew each time, since the folder may have been deleted and made again.
    const descriptor = await disk.open(this.#path, flags, FILE_MODE).catch(ifMissing);
    try {
      if (descriptor !== undefined) await disk.read(descriptor, table, 0, table.length, 0);
      const slots = parseSlots(table);
      this.#note(slots);
      return await use(slots, descriptor);
    } finally {
      if (descriptor !== undefined) disk.close(descriptor).catch(() => {});
    }
  }

  #note(slots: readonly number[]): void {
    this.lastSweep = slots[LAST_SWEEP] ?? 0;
    this.total = slots.reduce((sum, slot) => sum + slot, FIXED_USE - this.lastSweep);
  }
}

/** A damaged slot counts as 0. */
function parseSlots(table: Buffer): number[] {
  const slots: number[] = [];
  for (let at = 0; at < table.length; at += SLOT_SIZE) {
    const slot = table.readDoubleBE(at);
    slots.push(Number.isSafeInteger(slot) && slot > 0 ? slot : 0);
  }
  return slots;
}
