import { LOST_RACE, untilWon } from '../async/retry.js';
import { type Change, PURGE_EVERYTHING } from '../invalidation/change.js';
import { randomId } from '../keys.js';
import { decodeRecord, encodeRecord } from '../storage/record.js';
import type { Link } from './link.js';
import { Outbox } from './outbox.js';

// The two records in the fallback by which a process that has lost the main backend speaks to those that have not.

const OUTBOX = 'outbox';
const AWAY = 'away';
export const MARK_TTL = 60_000;

interface SavedOutbox {
  /** New with each write, so that queueing a purge a second time is not mistaken for the first. */
  readonly nonce: string;
  readonly changes: readonly Change[];
}

export interface SavedChanges {
  readonly changes: readonly Change[];
  readonly bytes: Buffer | undefined;
}

export async function readNotices(link: Link): Promise<{ saved: SavedChanges; isAnyoneAway: boolean }> {
  const [bytes, mark] = await link.get([OUTBOX, AWAY]);
  // A queue that cannot be read might have held anything.
  const changes = bytes ? (decodeRecord<SavedOutbox>(OUTBOX, bytes)?.head.changes ?? [PURGE_EVERYTHING]) : [];
  return { saved: { changes, bytes }, isAnyoneAway: mark !== undefined };
}

export async function markOutage(link: Link): Promise<true> {
  await link.set([{ key: AWAY, bytes: encodeRecord(AWAY, {}), ttl: MARK_TTL, pinned: true }]);
  return true;
}

/** Here the changes outlive this process, and reach the main backend through whichever one has it first. */
export function saveChanges(link: Link, changes: readonly Change[]): Promise<void> {
  return untilWon('the queue of purges', async () => {
    const { saved } = await readNotices(link);
    const outbox = new Outbox();
    outbox.add([...saved.changes, ...changes]);
    const next: SavedOutbox = { nonce: randomId(), changes: outbox.take() };
    const value = { bytes: encodeRecord(OUTBOX, next), ttl: Number.POSITIVE_INFINITY, pinned: true };
    return (await link.swap(OUTBOX, saved.bytes, value)) ? undefined : LOST_RACE;
  });
}

/** Leaves the queue alone if it has been added to. The next look then replays it. */
export async function clearSavedChanges(link: Link, saved: SavedChanges): Promise<void> {
  await link.swap(OUTBOX, saved.bytes, undefined);
}
