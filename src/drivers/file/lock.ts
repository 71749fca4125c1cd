import { randomUUID } from 'node:crypto';
import { sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { XCacheError } from '../../errors.js';
import { disk, FOLDER_MODE, hasCode, ifMissing, listFolder, removeIfEmpty } from '../local/disk.js';
import { isRecordName } from './layout.js';

// A shard's lock is a folder named "lock" with one thing in it, the holder's ticket. It is taken by renaming a folder
// that holds the ticket to that name, which fails while another ticket is there. Every change is a rename through the
// ticket: a new file is the ticket, and is moved out; for removals the ticket is a folder, and files are moved in.
// Whoever destroys a ticket thus also makes its holder's change fail. That is why a lock may be broken at any moment,
// without knowing whether its holder is dead or only slow: a slow one starts again.

const LOCK = 'lock';
const TICKET_NAME = /^[0-9a-f-]{36}\.(\d{1,4})$/;
const STAGING_SUFFIX = '.tmp';
/** Milliseconds for which a holder asks to be left alone, by attempt. They grow so that slow holders get through. */
const PATIENCE = [50, 100, 200, 400, 800, 1600, 3200, 3200, 3200, 3200];
/** Windows refuses to rename a folder onto any other, even an empty one. */
const TAKEN = process.platform === 'win32' ? ['ENOTEMPTY', 'EEXIST', 'EPERM'] : ['ENOTEMPTY', 'EEXIST'];

export interface LockedChange<Result> {
  /** Creates the shard's folder when it turns out to be missing. */
  makeShard(): Promise<void>;
  makeTicket(path: string): Promise<void>;
  /** Asked at each new holder while it waits. A swap that has lost meanwhile needs no turn. */
  isMoot?(): Promise<boolean>;
  /** Must reject with ENOENT, and have changed nothing, if the ticket is gone. It is then run again. */
  change(ticket: string): Promise<Result>;
}

/** False when the change became moot. */
export async function underLock<Result>(folder: string, steps: LockedChange<Result>): Promise<Result | false> {
  let cause: unknown;
  for (const patience of PATIENCE) {
    try {
      return await attempt(folder, `${randomUUID()}.${patience}`, steps);
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error;
      cause = error;
    }
  }
  if (!(await disk.lstat(folder).catch(ifMissing))) throw cause;
  throw new XCacheError('CONTENDED', `The file driver lost its lock in ${folder} too many times`, { cause });
}

async function attempt<Result>(folder: string, ticket: string, steps: LockedChange<Result>): Promise<Result | false> {
  const lock = folder + sep + LOCK;
  let holder = folder + sep + ticket + STAGING_SUFFIX;
  await disk.mkdir(holder, FOLDER_MODE).catch(async (error: unknown) => {
    ifMissing(error);
    await steps.makeShard();
    await disk.mkdir(holder, FOLDER_MODE);
  });
  try {
    await steps.makeTicket(holder + sep + ticket);
    if (!(await acquire(holder, lock, steps.isMoot))) return false;
    holder = lock;
    return await steps.change(lock + sep + ticket);
  } finally {
    // The outcome is settled. What cannot be cleared away here, the next writer or the sweep clears.
    if (!(await removeIfEmpty(holder))) await destroyTicket(holder, ticket).catch(() => {});
  }
}

async function acquire(staging: string, lock: string, isMoot?: () => Promise<boolean>): Promise<boolean> {
  let watched = { ticket: '', since: 0 };
  for (;;) {
    const refusal = await disk.rename(staging, lock).catch((error: unknown) => error);
    if (refusal === undefined) return true;
    if (!hasCode(refusal, ...TAKEN)) throw refusal;
    const [ticket = ''] = (await listFolder(lock)).sort((a, b) => patienceOf(b) - patienceOf(a));
    if (ticket !== watched.ticket || watched.since === 0) {
      if (await isMoot?.()) return false;
      watched = { ticket, since: performance.now() };
    }
    const waited = performance.now() - watched.since;
    if (!TICKET_NAME.test(ticket)) {
      await removeIfEmpty(lock);
      // Not a holder, but a stranger's file or a lack of rights, and it does not go away.
      if (waited > 5000) throw refusal;
    } else if (waited > patienceOf(ticket)) {
      await destroyTicket(lock, ticket);
    }
    if (ticket || waited > 0.5) await sleep(1);
  }
}

function patienceOf(ticket: string): number {
  return Number(TICKET_NAME.exec(ticket)?.[1] ?? 0);
}

async function destroyTicket(holder: string, ticket: string): Promise<void> {
  const path = holder + sep + ticket;
  const stats = await disk.lstat(path).catch(ifMissing);
  if (stats?.isDirectory()) {
    const removed = (await listFolder(path)).filter(isRecordName);
    await Promise.all(removed.map((name) => disk.unlink(path + sep + name).catch(ifMissing)));
    await removeIfEmpty(path);
  } else if (stats) {
    await disk.unlink(path).catch(ifMissing);
  }
  await removeIfEmpty(holder);
}

/** Whether a name in a shard is its lock, or a folder that is being made ready to become it. */
export function isLockName(name: string): boolean {
  return name === LOCK || (name.endsWith(STAGING_SUFFIX) && TICKET_NAME.test(name.slice(0, -STAGING_SUFFIX.length)));
}

export async function breakLock(folder: string, name: string = LOCK): Promise<void> {
  const holder = folder + sep + name;
  for (const ticket of await listFolder(holder)) if (TICKET_NAME.test(ticket)) await destroyTicket(holder, ticket);
  await removeIfEmpty(holder);
}
