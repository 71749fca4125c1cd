import type { DriverValue } from '../../drivers/driver.js';
import { ownBytes } from '../../util/bytes.js';
import { type Address, createEntry, type Draft, type Entry, jittered } from '../entry.js';
import { uniqueId } from '../keys.js';
import { ttlUntil } from '../link/link.js';
import { deflateBody, encodeEntry, LOCK_BYTES } from './entry-record.js';
import type { Store } from './store.js';

/** An entry with more tags is not stored. Inherited tags can add up, and each must be checked against the purges. */
const MAX_TAGS_OF_ENTRY = 10_000;

/** What this process knew when a computation began. Any later purge may have outdated its result. */
export interface Snapshot {
  readonly epoch: string;
  readonly seq: number;
  readonly position: number;
  readonly time: number;
  readonly setAt?: number | undefined;
}

export function snapshotOf({ history }: Store, setAt?: number): Snapshot {
  return { epoch: history.epoch, seq: history.seq, position: history.position, time: Date.now(), setAt };
}

export function entryOf(store: Store, address: Address, key: string, draft: Draft, snapshot: Snapshot): Entry {
  const now = Date.now();
  const { staleWhileRevalidate, staleIfError, age = 0, keep = 0, isOwn = false } = draft.lifetime;
  const stale = now - age + jittered(draft.lifetime);
  const fields = {
    id: uniqueId(),
    seq: snapshot.seq,
    setAt: snapshot.setAt,
    group: address.group,
    name: address.name,
    key: address.key,
    scope: address.scope,
    tags: draft.tags.length > 1 ? [...new Set(draft.tags)] : draft.tags,
    created: now - age,
    stale,
    gone: Math.max(stale + Math.max(staleWhileRevalidate, staleIfError), Math.max(stale, now) + keep),
    staleWhileRevalidate,
    staleIfError,
    hasOwnTtl: isOwn,
    cost: now - snapshot.time,
    meta: draft.meta,
  };
  return createEntry(key, fields, draft.body, store.history, snapshot.position);
}

export function keepInMemory({ options: { memory } }: Store, entry: Entry): void {
  if (memory.isOn) memory.keep(Object.assign(entry, { body: ownBytes(entry.body) }));
}

export function fitsCache(store: Store, entry: Entry): boolean {
  return entry.body.length <= store.options.maxEntry() && entry.tags.length <= MAX_TAGS_OF_ENTRY;
}

/**
 * Encodes an entry for the backend. Undefined if it is too large to store. It returns a promise only if it compresses.
 */
export function storedValueOf(
  store: Store,
  entry: Entry,
  epoch: string,
): DriverValue | undefined | Promise<DriverValue | undefined> {
  if (!fitsCache(store, entry)) return undefined;
  const encode = (deflated?: Buffer): DriverValue | undefined => {
    const bytes = encodeEntry(entry, epoch, store.clock, deflated);
    const limit = store.link.driver.maxValueSize ?? Number.POSITIVE_INFINITY;
    // Leave room for the lock that a refresh will put in front of the entry.
    return bytes.length + LOCK_BYTES <= limit ? { bytes, ttl: ttlUntil(entry.gone) } : undefined;
  };
  return store.options.compress ? deflateBody(entry.body).then(encode) : encode();
}
