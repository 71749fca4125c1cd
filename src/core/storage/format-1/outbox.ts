import { type Change, PURGE_EVERYTHING } from '../../invalidation/change.js';
import { decodeRecord } from '../../record.js';

export const OLD_OUTBOX = 'outbox';

/** What a process of format 1 left queued in the fallback. Each change names a record, and deleting that covers it. */
export function readOldOutbox(bytes: Buffer): { id: string; changes: Change[] } {
  const saved = decodeRecord<{ nonce: string; changes: { anchor: string }[] }>(OLD_OUTBOX, bytes, 1)?.head;
  const changes = saved?.changes.map(({ anchor }): Change => ({ kind: 'delete', key: anchor }));
  return { id: saved?.nonce ?? '', changes: changes ?? [PURGE_EVERYTHING] };
}
