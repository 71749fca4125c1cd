import type { DriverItem } from '../../drivers/driver.js';
import { ttlUntil } from '../backend/link.js';
import { type Address, createEntry, type Draft, type Entry, withTags } from '../entry.js';
import type { Anchored } from '../invalidation/history.js';
import { randomId, slotAnchor, tokenAnchors } from '../keys.js';
import { ownBytes } from '../memory/memory-tier.js';
import { encodeRecord } from './record.js';
import { type Found, packBody, toStored } from './slot.js';
import type { Store } from './store.js';

/** Inherited tags add up, and a lookup reads the token of each. */
const MAX_TAGS_OF_ENTRY = 10_000;

/** What this process knew when a computation began. Any later purge may have outdated its result. */
export interface Outset {
  readonly epoch: string;
  readonly seq: number;
  readonly position: number;
  readonly time: number;
}

export function outsetOf(store: Store): Outset {
  const { epoch, seq } = store.journal;
  return { epoch, seq, position: store.history.position, time: Date.now() };
}

export function isUnpurged(store: Store, subject: Anchored, outset: Outset): boolean {
  return store.history.remembers(outset.position, subject.anchors) && store.history.purgesOf(subject, 0).length === 0;
}

export function entryOf(store: Store, address: Address, draft: Draft, outset: Outset): Entry {
  const now = Date.now();
  const { ttl, staleWhileRevalidate, staleIfError, age = 0, keep = 0, isOwn = false } = draft.lifetime;
  const subject = withTags(address, new Set(draft.tags));
  const stale = now - age + ttl;
  return createEntry({
    ...subject,
    id: randomId(),
    body: ownBytes(draft.body),
    meta: draft.meta,
    created: now - age,
    stale,
    gone: Math.max(stale + Math.max(staleWhileRevalidate, staleIfError), Math.max(stale, now) + keep),
    staleWhileRevalidate,
    staleIfError,
    hasOwnTtl: isOwn,
    cost: now - outset.time,
    slot: slotAnchor(address),
    anchors: tokenAnchors(subject),
    seq: outset.seq,
    history: store.history,
    checked: outset.position,
  });
}

export function fitsCache(store: Store, entry: Entry): boolean {
  return entry.body.length <= store.options.maxEntry() && entry.tags.length <= MAX_TAGS_OF_ENTRY;
}

/**
 * Secures the entries' tokens and encodes them. An entry that is too large to store gives undefined.
 * A token that was deleted since it was `found` only makes the entry invalid.
 */
export async function prepare(
  store: Store,
  entries: readonly Entry[],
  found: Found,
): Promise<(DriverItem | undefined)[]> {
  const { link, options, clock } = store;
  const fits = (entry: Entry): boolean => fitsCache(store, entry);
  const ids = await secureTokens(store, entries.filter(fits), found);
  return Promise.all(
    entries.map(async (entry): Promise<DriverItem | undefined> => {
      if (!fits(entry)) return undefined;
      const body = await packBody(entry.body, options.compress);
      const tokens = entry.anchors.map((anchor) => ids.get(anchor) as string);
      const bytes = encodeRecord(entry.slot, { entry: toStored(entry, tokens, body, clock) }, body.bytes);
      return fitsDriver(link.driver.maxValueSize, bytes)
        ? { key: entry.slot, bytes, ttl: ttlUntil(entry.gone) }
        : undefined;
    }),
  );
}

/** Leaves room for the claim that a refresh puts beside the entry. */
function fitsDriver(limit: number | undefined, bytes: Buffer): boolean {
  return limit === undefined || bytes.length + 256 <= limit;
}

async function secureTokens(store: Store, entries: readonly Entry[], known: Found): Promise<Map<string, string>> {
  const neededUntil = new Map<string, number>();
  for (const { anchors, gone } of entries) {
    for (const anchor of anchors) neededUntil.set(anchor, Math.max(gone, neededUntil.get(anchor) ?? 0));
  }
  const unknown = [...neededUntil.keys()].filter((anchor) => !known.has(anchor));
  const read = unknown.length > 0 ? await store.link.get(unknown) : [];
  const late = unknown.map((anchor, index) => [anchor, read[index]] as const);
  return store.tokens.secure(neededUntil, late.length > 0 ? new Map([...known, ...late]) : known);
}
