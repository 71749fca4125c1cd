import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { sep } from 'node:path';
import { attempt, hasCode, listFolder, makeFolder, removeFile, removeIfEmpty, statOf } from '../local/disk.js';
import type { Permissions } from '../local/permissions.js';
import type { Host } from '../thread/engine.js';
import { isRecordName } from './layout.js';

// A file is replaced or removed only under its shard's lock: a folder named "lock" with one thing in it, the holder's
// ticket. It is taken by renaming a folder that holds the ticket to that name, which fails while another ticket is
// there. Every change is a rename through the ticket: a new file is the ticket, and is moved out; for removals the
// ticket is a folder, and files are moved in. Whoever destroys a ticket thus also makes its holder's change fail. That
// is why a lock may be broken at any moment, without knowing whether its holder is dead or only slow.

const LOCK = 'lock';
const TICKET_NAME = /^[0-9a-f-]{36}\.(\d{1,4})$/;
const STAGING_SUFFIX = '.tmp';
/** Milliseconds for which a holder asks to be left alone. They double with each loss, so a slow one gets through. */
const [LEAST_PATIENCE, MOST_PATIENCE] = [50, 3200];
/** For what is no holder, but a stranger's file or a lack of rights. */
const OBSTACLE_LIMIT = 1000;
/** Windows refuses to rename a folder onto any other, even an empty one. */
const TAKEN = process.platform === 'win32' ? ['ENOTEMPTY', 'EEXIST', 'EPERM'] : ['ENOTEMPTY', 'EEXIST'];

export class Locks {
  readonly #host: Host;
  readonly #permissions: Permissions;
  #patience = LEAST_PATIENCE;

  constructor(host: Host, permissions: Permissions) {
    this.#host = host;
    this.#permissions = permissions;
  }

  /** Throws ENOENT, and has changed nothing, if the lock was broken or the shard's folder is gone. */
  hold<Result>(folder: string, makeTicket: (path: string) => void, change: (ticket: string) => Result): Result {
    const ticket = `${randomUUID()}.${this.#patience}`;
    let holder = folder + sep + ticket + STAGING_SUFFIX;
    makeFolder(holder, this.#permissions);
    try {
      makeTicket(holder + sep + ticket);
      this.#acquire(holder, folder + sep + LOCK);
      holder = folder + sep + LOCK;
      const result = change(holder + sep + ticket);
      this.#patience = LEAST_PATIENCE;
      return result;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) this.#patience = Math.min(this.#patience * 2, MOST_PATIENCE);
      throw error;
    } finally {
      // The outcome is settled. What cannot be cleared away here, the next writer or the sweep clears.
      attempt(() => destroyTicket(holder, ticket));
    }
  }

  #acquire(staging: string, lock: string): void {
    let watched: { ticket: string; since: number } | undefined;
    for (;;) {
      this.#host.advance();
      try {
        fs.renameSync(staging, lock);
        return;
      } catch (refusal) {
        if (!hasCode(refusal, ...TAKEN)) throw refusal;
        const [ticket = ''] = listFolder(lock).sort((a, b) => patienceOf(b) - patienceOf(a));
        if (ticket !== watched?.ticket) watched = { ticket, since: performance.now() };
        const waited = performance.now() - watched.since;
        if (!TICKET_NAME.test(ticket)) {
          if (!removeIfEmpty(lock) && waited > OBSTACLE_LIMIT) throw refusal;
        } else if (waited > patienceOf(ticket)) destroyTicket(lock, ticket);
        if (ticket || waited > 0.5) this.#host.sleep(waited < 2 ? 0.2 : 1);
      }
    }
  }
}

function patienceOf(ticket: string): number {
  return Number(TICKET_NAME.exec(ticket)?.[1] ?? 0);
}

function destroyTicket(holder: string, ticket: string): void {
  const path = holder + sep + ticket;
  const stats = statOf(path);
  if (stats?.isDirectory()) {
    for (const name of listFolder(path)) if (isRecordName(name)) removeFile(path + sep + name);
    removeIfEmpty(path);
  } else if (stats) removeFile(path);
  removeIfEmpty(holder);
}

/** Whether a name in a shard is its lock, or a folder that is being made ready to become it. */
export function isLockName(name: string): boolean {
  return name === LOCK || (name.endsWith(STAGING_SUFFIX) && TICKET_NAME.test(name.slice(0, -STAGING_SUFFIX.length)));
}

export function breakLock(folder: string, name: string = LOCK): void {
  const holder = folder + sep + name;
  for (const ticket of listFolder(holder)) if (TICKET_NAME.test(ticket)) destroyTicket(holder, ticket);
  removeIfEmpty(holder);
}
