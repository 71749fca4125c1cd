import fs from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';

export const FILE_MODE = 0o600;
export const FOLDER_MODE = 0o700;

/** On bare descriptors: `fs/promises` takes more time per call, and more calls per file. */
export const disk = {
  open: promisify(fs.open),
  read: promisify(fs.read),
  write: promisify(fs.write),
  writev: promisify(fs.writev),
  close: promisify(fs.close),
  fstat: promisify(fs.fstat),
  futimes: promisify(fs.futimes),
  lstat: promisify(fs.lstat),
  mkdir: promisify(fs.mkdir),
  readdir: promisify(fs.readdir),
  rename: promisify(fs.rename),
  rmdir: promisify(fs.rmdir),
  statfs: promisify(fs.statfs),
  unlink: promisify(fs.unlink),
};

export function hasCode(error: unknown, ...codes: readonly string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

/** For `catch`: a path that is not there gives `undefined`. */
export function ifMissing(error: unknown): undefined {
  if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
  throw error;
}

/** Says whether this call made it. Node's own recursive mkdir never returns for some paths that cannot be made. */
export async function makeFolder(path: string): Promise<boolean> {
  const make = (): Promise<boolean> =>
    disk.mkdir(path, FOLDER_MODE).then(
      () => true,
      (error: unknown) => (hasCode(error, 'EEXIST') ? false : Promise.reject(error)),
    );
  try {
    return await make();
  } catch (error) {
    if (!hasCode(error, 'ENOENT') || dirname(path) === path) throw error;
    await makeFolder(dirname(path));
    return make();
  }
}

/** Says whether the folder is gone. */
export function removeIfEmpty(path: string): Promise<boolean> {
  return disk.rmdir(path).then(
    () => true,
    (error: unknown) => hasCode(error, 'ENOENT'),
  );
}

export async function listFolder(path: string): Promise<string[]> {
  return (await disk.readdir(path).catch(ifMissing)) ?? [];
}

/** The part of `unused` bytes that the disk under `path` still has room for. */
export async function roomOnDisk(path: string, unused: number): Promise<number> {
  const stats = await disk.statfs(path).catch(ifMissing);
  if (!stats && dirname(path) !== path) return roomOnDisk(dirname(path), unused);
  return Math.max(0, Math.min(unused, stats ? stats.bavail * stats.bsize : 0));
}
