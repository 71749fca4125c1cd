import type { Stats } from 'node:fs';
import { basename, sep } from 'node:path';
import { disk, FOLDER_MODE, hasCode, ifMissing, makeFolder } from '../local/disk.js';
import { BLOCK_SIZE, footprint, Layout, type Place } from './layout.js';
import { breakLock, underLock } from './lock.js';
import { allFinished } from './queues.js';
import { type EncodedRecord, writeRecord } from './record.js';
import { Usage } from './usage.js';

export interface SeenFile extends Place {
  readonly stats: Stats;
}

/** Looks at a file under the lock. Gives its length, 0 if there is none, or false to leave it as it is. */
export type Inspection = () => Promise<number | false>;

const DISK_FULL = ['ENOSPC', 'EDQUOT'];

/** Every change to the files: made under the shard's lock, and entered in the table of usage. */
export class Store {
  readonly layout: Layout;
  readonly usage: Usage;

  constructor(path: string) {
    this.layout = new Layout(path);
    this.usage = new Usage(this.layout.root);
  }

  async write(place: Place, record: EncodedRecord, inspect: Inspection): Promise<boolean> {
    const replaced = await underLock(this.layout.folderOf(place.shard), {
      makeShard: () => this.#makeShard(place.shard),
      makeTicket: (ticket) => writeRecord(ticket, record),
      isMoot: async () => (await inspect()) === false,
      change: async (ticket) => {
        const length = await inspect();
        if (length !== false) await disk.rename(ticket, place.path);
        return length;
      },
    });
    if (replaced === false) return false;
    await this.usage.add(place.shard, footprint(record.length) - footprint(replaced));
    return true;
  }

  async removeIf(place: Place, inspect: Inspection): Promise<boolean> {
    const removed = await this.#withBin(place.shard, async (bin) => {
      const length = await inspect();
      if (length !== false) await disk.rename(place.path, bin + sep + basename(place.path));
      return length;
    });
    if (removed === false) return false;
    await this.usage.add(place.shard, -footprint(removed));
    return true;
  }

  async remove(place: Place): Promise<void> {
    const inspect: Inspection = async () => (await disk.lstat(place.path).catch(ifMissing))?.size ?? false;
    if ((await inspect()) === false) return;
    await this.removeIf(place, inspect).catch((error: unknown) => this.#removeFromFullDisk(error, place, inspect));
  }

  /** Removes those files of one shard that have been neither replaced nor used since they were seen. */
  async removeUnchanged(shard: number, files: readonly SeenFile[]): Promise<number> {
    const moveInto = async (bin: string, file: SeenFile): Promise<number | false> => {
      const length = await lengthIfUnchanged(file);
      if (length === false) return false;
      // If the lock was broken, the file is left for another time.
      return disk.rename(file.path, bin + sep + basename(file.path)).then(
        () => length,
        (error: unknown) => ifMissing(error) ?? false,
      );
    };
    try {
      const lengths = await this.#withBin(shard, (bin) => allFinished(files.map((file) => moveInto(bin, file))));
      const freed = (lengths || []).filter((length) => length !== false).map(footprint);
      await this.usage.add(shard, -freed.reduce((sum, bytes) => sum + bytes, 0));
      return freed.length;
    } catch (error) {
      const removals = files.map((file) => this.#removeFromFullDisk(error, file, () => lengthIfUnchanged(file)));
      return (await allFinished(removals)).filter(Boolean).length;
    }
  }

  /** What `change` moves into the bin is deleted as the lock is released. */
  #withBin<Result>(shard: number, change: (bin: string) => Promise<Result>): Promise<Result | false> {
    return underLock(this.layout.folderOf(shard), {
      makeShard: () => this.#makeShard(shard),
      makeTicket: (ticket) => disk.mkdir(ticket, FOLDER_MODE).then(() => {}),
      change,
    });
  }

  /** A full disk has no room even for a lock, and only removals can make some. */
  async #removeFromFullDisk(error: unknown, place: Place, inspect: Inspection): Promise<boolean> {
    if (!hasCode(error, ...DISK_FULL)) throw error;
    const length = await inspect();
    if (length === false) return false;
    await disk.unlink(place.path).catch(ifMissing);
    // A swap that had already seen the old value is either stopped here, or undone by the second unlink.
    await breakLock(this.layout.folderOf(place.shard));
    await disk.unlink(place.path).catch(ifMissing);
    await this.usage.add(place.shard, -footprint(length));
    return true;
  }

  async #makeShard(shard: number): Promise<void> {
    if (await makeFolder(this.layout.folderOf(shard))) await this.usage.add(shard, BLOCK_SIZE);
  }
}

async function lengthIfUnchanged({ path, stats }: SeenFile): Promise<number | false> {
  const now = await disk.lstat(path).catch(ifMissing);
  return now?.ino === stats.ino && now.ctimeMs === stats.ctimeMs && now.mtimeMs === stats.mtimeMs && now.size;
}
