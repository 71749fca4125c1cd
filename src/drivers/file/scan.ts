import type { Stats } from 'node:fs';
import { sep } from 'node:path';
import { disk, ifMissing, listFolder, removeIfEmpty } from '../local/disk.js';
import { footprint, isRecordName, shardName } from './layout.js';
import { breakLock, isLockName } from './lock.js';
import { inBatches } from './queues.js';
import type { SeenFile, Store } from './store.js';

/** Calls that background work puts in the thread pool at once, ahead of any request's. */
export const SCAN_BATCH = 32;
const ORPHAN_AGE = 10_000;

export function bytesOnDisk(stats: Stats): number {
  return Math.max(stats.blocks * 512, footprint(stats.size));
}

/** Lists a shard's files. On the way it clears what dead processes left there, and corrects the table of usage. */
export async function scanShard(store: Store, shard: number): Promise<SeenFile[]> {
  const folder = store.layout.folderOf(shard);
  const recorded = (await store.usage.read())[shard] ?? 0;
  const names = await listFolder(folder);
  for (const name of names.filter(isLockName)) await clearIfOrphaned(folder, name);
  const files: SeenFile[] = [];
  for (const batch of inBatches(names.filter(isRecordName), SCAN_BATCH)) {
    const look = async (path: string): Promise<void> => {
      const stats = await disk.lstat(path).catch(ifMissing);
      if (stats?.isFile()) files.push({ shard, path, stats });
    };
    await Promise.all(batch.map((name) => look(folder + sep + name)));
  }
  const isGone = files.length === 0 && (await removeIfEmpty(folder));
  const folderStats = isGone ? undefined : await disk.lstat(folder).catch(ifMissing);
  const counted = files.reduce(
    (sum, file) => sum + bytesOnDisk(file.stats),
    folderStats ? bytesOnDisk(folderStats) : 0,
  );
  await store.usage.correct(shard, recorded, counted);
  return files;
}

/** The shards that have a folder, or had one according to the table of usage. */
export async function shardsInUse(store: Store): Promise<number[]> {
  const [recorded, names] = await Promise.all([store.usage.read(), listFolder(store.layout.root)]);
  const folders = new Set(names);
  return recorded.flatMap((bytes, shard) => (bytes > 0 || folders.has(shardName(shard)) ? [shard] : []));
}

/** Says how many it removed. The lock is given up between batches, so that writers get their turn. */
export async function removeFromShard(store: Store, shard: number, files: readonly SeenFile[]): Promise<number> {
  let removed = 0;
  for (const batch of inBatches(files, SCAN_BATCH)) removed += await store.removeUnchanged(shard, batch);
  return removed;
}

async function clearIfOrphaned(folder: string, name: string): Promise<void> {
  const stats = await disk.lstat(folder + sep + name).catch(ifMissing);
  if (stats?.isDirectory() && Date.now() - stats.mtimeMs > ORPHAN_AGE) await breakLock(folder, name);
}
