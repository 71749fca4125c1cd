import { constants } from 'node:fs';
import { access, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { XCacheError } from '../../errors.js';
import { disk, ifMissing, listFolder, makeFolder, removeIfEmpty, roomOnDisk } from '../local/disk.js';

const FOLDER_PREFIX = 'xcache-shared-1';
const BOOT_FOLDER = /^xcache-shared-\d+-[0-9a-f-]{36}$/;
const FILES = ['data.mdb', 'lock.mdb'];
const LMDB_MAGIC = Buffer.from(Uint32Array.of(0xbeefc0de).buffer);
const ROOM_TO_OPEN = 256 * 1024;

export interface Home {
  readonly folder: string;
  /** The next boot will use another folder, so nothing needs to be flushed to be safe from a power cut. */
  readonly forThisBoot: boolean;
}

export async function findHome(path: string): Promise<Home> {
  const boot = (await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => '')).trim();
  return { folder: join(path, boot ? `${FOLDER_PREFIX}-${boot}` : FOLDER_PREFIX), forThisBoot: boot !== '' };
}

/** LMDB can crash the process when it fails to open its files, so the usual causes are ruled out first. */
export async function prepareHome({ folder }: Home): Promise<void> {
  if (await makeFolder(folder)) await removeEarlierBoots(folder);
  await access(folder, constants.W_OK);
  for (const name of FILES) await access(join(folder, name), constants.R_OK | constants.W_OK).catch(ifMissing);
  if (await isDamaged(join(folder, 'data.mdb'))) await removeFiles(folder);
  if ((await identityOf(folder)) === undefined && (await roomOnDisk(folder, ROOM_TO_OPEN)) < ROOM_TO_OPEN) {
    throw new XCacheError('BACKEND_UNAVAILABLE', `The disk is too full for the shared driver to create ${folder}`);
  }
}

/** Changes when the files are deleted and made anew. */
export async function identityOf(folder: string): Promise<string | undefined> {
  const [data, lock] = await Promise.all(FILES.map((name) => disk.lstat(join(folder, name)).catch(ifMissing)));
  return data && lock && `${data.ino}:${lock.ino}`;
}

async function isDamaged(path: string): Promise<boolean> {
  const descriptor = await disk.open(path, 'r').catch(ifMissing);
  if (descriptor === undefined) return false;
  try {
    const { bytesRead, buffer } = await disk.read(descriptor, Buffer.alloc(64), 0, 64, 0);
    return bytesRead > 0 && !buffer.includes(LMDB_MAGIC);
  } finally {
    await disk.close(descriptor);
  }
}

async function removeEarlierBoots(current: string): Promise<void> {
  for (const name of await listFolder(dirname(current))) {
    const folder = join(dirname(current), name);
    if (!BOOT_FOLDER.test(name) || folder === current) continue;
    await removeFiles(folder);
    await removeIfEmpty(folder);
  }
}

async function removeFiles(folder: string): Promise<void> {
  for (const name of FILES) await disk.unlink(join(folder, name)).catch(ifMissing);
}
