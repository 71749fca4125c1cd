import { FULL, type Step } from '../../drivers/batch.js';
import type { DriverValue } from '../../drivers/driver.js';
import type { Backend } from '../backend/backend.js';
import type { Address, Draft, Entry } from '../entry.js';
import type { Change, Deletion } from '../invalidation/change.js';
import { cellOf } from '../invalidation/history.js';
import { keyTarget } from '../invalidation/targets.js';
import type { Store } from '../storage/store.js';
import { flagsOf } from '../storage/sweep.js';
import { entryOf, snapshotOf, storedValueOf } from '../storage/writing.js';

/** A longer name is left out of a queued delete. */
const MAX_QUEUED_NAME = 200;

export interface Write {
  readonly address: Address;
  readonly draft: Draft;
}

export type WriteVerdict = 'stored' | 'too-large' | 'full';

/**
 * Undefined when no store took them. The old entry goes in any case: what is too large, or stored only in the
 * fallback, must not leave it behind.
 */
export async function writeEntries(backend: Backend, writes: readonly Write[]): Promise<WriteVerdict[] | undefined> {
  const keys = writes.map(({ address }) => backend.keyOf(address));
  const madeAt = performance.now();
  const done = await backend.use((store) => put(store, writes, keys));
  const changes = writes.map(({ address }, index) => deletionOf(address, keys[index] as string));
  const others = keys.filter((_key, index) => !writes[index]?.address.isShared);
  const purges = others.map((key): Change => ({ kind: 'purge', target: keyTarget(key), upTo: done?.upTo }));
  const spreading = backend.apply(changes, done?.store, madeAt);
  await (purges.length > 0 ? Promise.all([spreading, backend.apply(purges)]) : spreading);
  return done?.verdicts;
}

/** In every release. Computations under way cannot write them back. */
export function removeEntries(backend: Backend, addresses: readonly Address[]): Promise<unknown> {
  return backend.apply(
    addresses.flatMap((address): Change[] => {
      const deletion = deletionOf(address, backend.keyOf(address));
      return address.isShared ? [deletion] : [deletion, { kind: 'purge', target: keyTarget(deletion.key) }];
    }),
  );
}

function deletionOf({ group, name }: Address, key: string): Deletion {
  return { kind: 'delete', key, of: name.length <= MAX_QUEUED_NAME ? { group, name } : undefined };
}

interface Put {
  readonly store: Store;
  readonly verdicts: WriteVerdict[];
  /** What other releases stored before this is outdated. */
  readonly upTo: { readonly epoch: string; readonly seq: number };
}

/**
 * One trip, which goes by the journal as last heard. If the answer brings a purge that reaches an entry, that purge may
 * be the older of the two, so the entry is written again: unless this process itself has overruled it since.
 */
async function put(store: Store, writes: readonly Write[], keys: readonly string[]): Promise<Put> {
  const { history } = store;
  const change = store.lastChange.followedBy(keys);
  store.lastChange = change;
  for (const key of keys) history.noteWritten(cellOf(key));
  const setAt = store.clock.earliest();
  // A record of its own sets the write apart from all that other releases have begun.
  if (writes.some(({ address }) => !address.isShared)) await store.send([], {});
  const snapshot = snapshotOf(store, setAt);
  const entries = writes.map(({ address, draft }, index) =>
    entryOf(store, address, keys[index] as string, draft, snapshot),
  );
  const verdicts = await setAll(store, entries, snapshot.epoch);
  const isOutdated = (entry: Entry, index: number): boolean =>
    verdicts[index] === 'stored' && (history.epoch !== snapshot.epoch || !history.isUntouched(entry));
  // An earlier purge of this process must have its number first.
  if (history.hasPending && entries.some(isOutdated)) await store.purging;
  const again = entries.filter((entry, index) => isOutdated(entry, index) && !change.isOverruled(entry));
  if (again.length > 0) {
    const renumbered = again.map((entry) => ({ ...entry, seq: history.seq }));
    for (const [index, verdict] of (await setAll(store, renumbered, history.epoch)).entries()) {
      if (verdict !== 'stored') verdicts[entries.indexOf(again[index] as Entry)] = verdict;
    }
  }
  return { store, verdicts, upTo: { epoch: snapshot.epoch, seq: snapshot.seq } };
}

async function setAll(store: Store, entries: readonly Entry[], epoch: string): Promise<WriteVerdict[]> {
  const encoded = entries.map((entry) => storedValueOf(store, entry, epoch));
  const values = (store.options.compress ? await Promise.all(encoded) : encoded) as (DriverValue | undefined)[];
  const written = entries.map(({ backendKey }) => backendKey);
  const steps = written.map((key, index): Step => {
    const value = values[index];
    return value ? { kind: 'set', key, value } : { kind: 'delete', key };
  });
  const answers = await store.send(steps, { written, flags: flagsOf(store, entries) });
  const refused = written.filter((_key, index) => store.isFull(answers[index]));
  if (refused.length > 0)
    await store.send(
      refused.map((key) => ({ kind: 'delete', key })),
      { written: refused },
    );
  return answers.map((answer, index) => (!values[index] ? 'too-large' : answer === FULL ? 'full' : 'stored'));
}
