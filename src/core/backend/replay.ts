import { setTimeout as sleep } from 'node:timers/promises';
import type { Step } from '../../drivers/batch.js';
import type { DriverValue } from '../../drivers/driver.js';
import { isPurge, type Purge } from '../invalidation/change.js';
import { keyTarget } from '../invalidation/targets.js';
import { ENTRIES, uniqueId } from '../keys.js';
import { applyChanges } from '../storage/changes.js';
import type { Store } from '../storage/store.js';
import type { Queued } from './outbox.js';

const LOCK = 'replay';
const LOCK_TTL = 3000;
const POLL_EVERY = 10;
const PATIENCE = 50;
const RECEIPT = Buffer.from('1');
const RECEIPT_TTL = 600_000;
const CHANGES_AT_ONCE = 200;

/**
 * Gives a backend the changes that it missed, each once. The process that queued a change and those that find it in the
 * fallback all try, so they take turns under a lock, and leave receipts.
 */
export async function replay(store: Store, changes: readonly Queued[]): Promise<void> {
  if (changes.length === 0) return;
  const value = { bytes: Buffer.from(uniqueId()), ttl: LOCK_TTL, pinned: true };
  const began = performance.now();
  const isTaken = async (): Promise<boolean> =>
    Buffer.isBuffer((await store.send([{ kind: 'add', key: LOCK, value }]))[0]);
  let endPending: (() => void) | undefined;
  try {
    // Applying a change twice is better than never.
    while ((await isTaken()) && performance.now() - began < 10 * LOCK_TTL) {
      // Its holder may have lost the backend too. Meanwhile the changes hold in this process.
      if (performance.now() - began > PATIENCE) endPending ??= store.history.notePending(changes.flatMap(asPurges));
      await sleep(POLL_EVERY);
    }
    await applyOnce(store, changes, value);
  } finally {
    endPending?.();
  }
}

function asPurges(change: Queued): Purge[] {
  if (isPurge(change)) return [change];
  return change.key.startsWith(ENTRIES)
    ? [{ kind: 'purge', target: keyTarget(change.key), before: change.before }]
    : [];
}

async function applyOnce(store: Store, changes: readonly Queued[], value: DriverValue): Promise<void> {
  for (let at = 0; at < changes.length; at += CHANGES_AT_ONCE) {
    const some = changes.slice(at, at + CHANGES_AT_ONCE);
    const receipts = await store.send(some.map(({ id }) => ({ kind: 'get', key: receiptKey(id) })));
    const due = some.filter((_change, index) => receipts[index] === undefined);
    if (due.length > 0) await applyChanges(store, due);
    const signs = due.map(
      ({ id }): Step => ({ kind: 'set', key: receiptKey(id), value: { bytes: RECEIPT, ttl: RECEIPT_TTL } }),
    );
    await store.send([...signs, { kind: 'swap', key: LOCK, expected: value.bytes, value }]);
  }
  await store.send([{ kind: 'swap', key: LOCK, expected: value.bytes, value: undefined }]);
}

function receiptKey(id: string): string {
  return `replayed:${id}`;
}
