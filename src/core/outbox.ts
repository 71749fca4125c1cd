import { bareNameOf } from './anchors.js';
import { type Change, identityOf, PURGE_EVERYTHING } from './change.js';
import type { Link } from './link.js';
import { decodeRecord, encodeRecord } from './record.js';
import { LOST_RACE, untilWon } from './retry.js';

const MAX_CHANGES = 1000;
/** No purge can stand for the deletes of raw values, so they are kept, up to this many. */
export const MAX_BARE_DELETES = 10_000;
const ANCHOR = 'outbox';

/** Changes that a backend has missed. On overflow, one purge of the namespace stands for them all. */
export class Outbox {
  #changes = new Map<string, Change>();

  get size(): number {
    return this.#changes.size;
  }

  add(changes: readonly Change[]): void {
    const everything = identityOf(PURGE_EVERYTHING);
    for (const change of changes) this.#changes.set(identityOf(change), change);
    if (this.#changes.size > MAX_CHANGES || this.#changes.has(everything)) {
      const bare = [...this.#changes].filter(([, { anchor }]) => bareNameOf(anchor) !== undefined);
      this.#changes = new Map([[everything, PURGE_EVERYTHING], ...bare.slice(-MAX_BARE_DELETES)]);
    }
  }

  take(): Change[] {
    const changes = [...this.#changes.values()];
    this.#changes.clear();
    return changes;
  }
}

/** Copies changes to the fallback, where they outlive this process and reach whichever one reconnects first. */
export function saveChanges(link: Link, changes: readonly Change[]): Promise<void> {
  return untilWon('the queue of purges', async () => {
    const saved = await readSavedChanges(link);
    const outbox = new Outbox();
    outbox.add([...saved.changes, ...changes]);
    const bytes = encodeRecord(ANCHOR, outbox.take());
    if (saved.bytes?.equals(bytes)) return undefined;
    const isSaved = await link.swap(ANCHOR, saved.bytes, { bytes, ttl: Number.POSITIVE_INFINITY, pinned: true });
    return isSaved ? undefined : LOST_RACE;
  });
}

export interface SavedChanges {
  readonly changes: readonly Change[];
  readonly bytes: Buffer | undefined;
}

export async function readSavedChanges(link: Link): Promise<SavedChanges> {
  const [bytes] = await link.get([ANCHOR]);
  if (!bytes) return { changes: [], bytes };
  // A queue that cannot be read might have held anything.
  return { changes: decodeRecord<Change[]>(ANCHOR, bytes)?.head ?? [PURGE_EVERYTHING], bytes };
}

/** Leaves the queue alone if another process has added to it: that process is still away, and will replay it. */
export async function clearSavedChanges(link: Link, saved: SavedChanges): Promise<void> {
  if (saved.bytes) await link.swap(ANCHOR, saved.bytes, undefined);
}
