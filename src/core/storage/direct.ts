import { LOST_RACE, untilWon } from '../async/retry.js';
import type { Backend } from '../backend/backend.js';
import { type Address, type Draft, type Entry, type Tagged, withTags } from '../entry.js';
import type { Change } from '../invalidation/change.js';
import { slotAnchor, tokenAnchors } from '../keys.js';
import type { Slot } from './slot.js';
import type { Store } from './store.js';
import { entryOf, isUnpurged, outsetOf, prepare } from './writing.js';

// Reads and writes without a computation. Entries come back valid, though perhaps no longer fresh.

export interface Write {
  readonly address: Address;
  readonly draft: Draft;
}

/** From memory where it can, and the rest in one batch. */
export async function readEntries(
  store: Store,
  subjects: readonly Tagged[],
  isFresh: (entry: Entry) => boolean,
): Promise<(Entry | undefined)[]> {
  const remembered = await Promise.all(subjects.map(({ key }) => store.recall(key)));
  const known = remembered.map((entry) => (entry && isFresh(entry) ? entry : undefined));
  const missing = subjects.filter((_subject, index) => !known[index]);
  const loaded = missing.length > 0 ? await store.admission.inTurn(() => store.load(missing)) : [];
  let next = 0;
  return known.map((entry) => entry ?? loaded[next++]?.entry);
}

/**
 * Says of each write whether it was stored; undefined when no store is in use.
 * The old entry goes in any case: what is too large, or stored only in the fallback, must not leave it behind.
 */
export async function writeEntries(backend: Backend, writes: readonly Write[]): Promise<boolean[] | undefined> {
  const done = await backend.use(async (store) => ({
    store,
    stored: await store.admission.inTurn(() => put(store, writes)),
  }));
  const changes = writes.map(
    ({ address }, index): Change => ({ kind: done?.stored[index] ? 'write' : 'delete', anchor: slotAnchor(address) }),
  );
  await backend.apply(changes, done?.store);
  return done?.stored;
}

async function put(store: Store, writes: readonly Write[]): Promise<boolean[]> {
  const anchors = [...new Set(writes.flatMap(({ address, draft }) => tokenAnchors(withTags(address, draft.tags))))];
  const tokens = await store.journal.read(anchors);
  const outset = outsetOf(store);
  const entries = writes.map(({ address, draft }) => entryOf(store, address, draft, outset));
  const items = await prepare(store, entries, new Map(anchors.map((anchor, index) => [anchor, tokens[index]])));
  try {
    const fitting = items.filter((item) => item !== undefined);
    if (fitting.length > 0) await store.link.set(fitting);
  } catch (error) {
    // The write may still land, after a later one. Only a new link is safe from that.
    store.link.break(error);
    throw error;
  }
  return items.map((item) => item !== undefined);
}

export type UpdateVerdict = 'stored' | 'unchanged' | 'too-large';

/** Atomic across processes. `change` may run several times; it returns undefined to leave the entry as it is. */
export function updateEntry(
  backend: Backend,
  store: Store,
  address: Address,
  change: (entry: Entry | undefined) => Draft | undefined,
): Promise<UpdateVerdict> {
  const anchor = slotAnchor(address);
  const announce = (): Promise<boolean> => backend.apply([{ kind: 'write', anchor }], store);
  const attempt = async (): Promise<UpdateVerdict | typeof LOST_RACE> => {
    const [slot] = (await store.load([withTags(address, [])])) as [Slot];
    const outset = outsetOf(store);
    if (slot.entry && store.history.isHardPurged(slot.entry)) return LOST_RACE;
    const draft = change(slot.entry);
    if (!draft) return 'unchanged';
    const entry = entryOf(store, address, draft, outset);
    const [item] = await prepare(store, [entry], slot.found);
    if (!item) return 'too-large';
    await store.journal.reread();
    const dependent = { ...entry, anchors: [...entry.anchors, ...(slot.entry?.anchors ?? [])] };
    if (!isUnpurged(store, dependent, outset)) return LOST_RACE;
    try {
      return (await store.link.swap(anchor, slot.bytes, item)) ? 'stored' : LOST_RACE;
    } catch (error) {
      // It may have landed all the same, or land yet.
      store.link.break(error);
      void announce();
      throw error;
    }
  };
  return store.updates
    .take(anchor, () => untilWon(JSON.stringify(address.name), () => store.admission.inTurn(attempt)))
    .then(async (verdict) => {
      if (verdict === 'stored') await announce();
      return verdict;
    });
}
