import { setTimeout as sleep } from 'node:timers/promises';
import type { Step } from '../../drivers/batch.js';
import { isPurge, type Purge } from '../invalidation/change.js';
import { keyTarget } from '../invalidation/targets.js';
import { ENTRIES, uniqueId } from '../keys.js';
import { applyChanges, deleteRawAgain } from '../storage/changes.js';
import type { Store } from '../storage/store.js';
import type { Queued } from './outbox.js';

const LOCK = 'replay';
const LOCK_TTL = 3000;
const POLL_EVERY = 10;
const RECEIPT = Buffer.from('1');
const RECEIPT_TTL = 600_000;
const CHANGES_AT_ONCE = 200;

/**
 * Gives a backend the changes that it missed, each once. The process that queued a change and those that find it in the
 * fallback all try, so they take turns under a lock, and leave receipts. False when the lock stayed taken beyond `patience`.
 */
export async function replay(store: Store, changes: readonly Queued[], patience?: number): Promise<boolean> {
  if (changes.length === 0) return true;
  const value = { bytes: Buffer.from(uniqueId()), ttl: LOCK_TTL, pinned: true };
  const began = performance.now();
  const isTaken = async (): Promise<boolean> =>
    Buffer.isBuffer((await store.send([{ kind: 'add', key: LOCK, value }]))[0]);
  // Applying a change twice is better than never.
  while ((await isTaken()) && performance.now() - began < 10 * LOCK_TTL) {
    if (patience !== undefined && performance.now() - began > patience) return false;
    await sleep(POLL_EVERY);
  }
  for (let at = 0; at < changes.length; at += CHANGES_AT_ONCE) {
    const some = changes.slice(at, at + CHANGES_AT_ONCE);
    const receipts = await store.send(some.map(({ id }) => ({ kind: 'get', key: receiptKey(id) })));
    const due = some.filter((_change, index) => receipts[index] === undefined);
    if (due.length > 0) await applyChanges(store, due);
    await deleteRawAgain(
      store,
      due.flatMap((change) => (change.kind === 'delete' ? change.key : [])),
    );
    const signs = due.map(
      ({ id }): Step => ({ kind: 'set', key: receiptKey(id), value: { bytes: RECEIPT, ttl: RECEIPT_TTL } }),
    );
    await store.send([...signs, { kind: 'swap', key: LOCK, expected: value.bytes, value }]);
  }
  await store.send([{ kind: 'swap', key: LOCK, expected: value.bytes, value: undefined }]);
  return true;
}

/** Makes changes hold in this process alone, until the function that it gives is called. */
export function holdHere({ history }: Store, changes: readonly Queued[]): () => void {
  const asPurges = (change: Queued): Purge[] => {
    if (isPurge(change)) return [change];
    return change.key.startsWith(ENTRIES)
      ? [{ kind: 'purge', target: keyTarget(change.key), before: change.before }]
      : [];
  };
  return history.notePending(changes.flatMap(asPurges));
}

function receiptKey(id: string): string {
  return `replayed:${id}`;
}
