import type { Step } from '../../drivers/batch.js';
import type { DriverValue } from '../../drivers/driver.js';
import type { Backend } from '../backend/backend.js';
import { Budget, FOR_LOOKUP } from '../backend/budget.js';
import { KEYS_PER_DEADLINE } from '../backend/link.js';
import type { Address, Draft, Entry, Tagged } from '../entry.js';
import type { Change, Deletion } from '../invalidation/change.js';
import { cellOf } from '../invalidation/history.js';
import { keyTarget } from '../invalidation/targets.js';
import { tooBusy } from './batcher.js';
import type { Store } from './store.js';
import { flagIfLongLived } from './sweep.js';
import { entryOf, snapshotOf, storedValueOf } from './writing.js';

// Reads, writes and deletes without a computation. Entries come back valid, though perhaps no longer fresh.

/** A longer name is left out of a queued delete. */
const MAX_QUEUED_NAME = 200;

export interface Write {
  readonly address: Address;
  readonly draft: Draft;
}

export type WriteVerdict = 'stored' | 'too-large' | 'full';

/** From memory where it can, and the rest in one trip. */
export async function readEntries(
  store: Store,
  subjects: readonly Tagged[],
  isFresh: (entry: Entry) => boolean,
): Promise<(Entry | undefined)[]> {
  const { memory } = store.options;
  const ifFresh = (entry: Entry | undefined): Entry | undefined => (entry && isFresh(entry) ? entry : undefined);
  const budget = new Budget();
  const wait = async <Result>(work: Promise<Result>): Promise<Result> =>
    (await budget.waitOrGoOn(store.link, FOR_LOOKUP + subjects.length / KEYS_PER_DEADLINE, work)) ??
    Promise.reject(tooBusy());
  const catchingUp = subjects.some(({ key }) => ifFresh(store.recall(key))) && store.lease.catchUp();
  if (catchingUp) await wait(catchingUp);
  const known = subjects.map(({ key }) => ifFresh(store.recall(key)));
  const missing = subjects.filter((_subject, index) => !known[index]);
  const found = missing.length > 0 ? await wait(store.read(missing.map((subject) => store.keyOf(subject)))) : [];
  for (const { entry } of found) if (entry) memory.keepRead(entry);
  let next = 0;
  return known.map((entry) => entry ?? found[next++]?.entry);
}

/**
 * Undefined when no store took them. The old entry goes in any case: what is too large, or stored only in the
 * fallback, must not leave it behind.
 */
export async function writeEntries(backend: Backend, writes: readonly Write[]): Promise<WriteVerdict[] | undefined> {
  const keys = writes.map(({ address }) => backend.keyOf(address));
  const done = await backend.use((store) => put(store, writes, keys));
  const changes = writes.map(({ address }, index) => deletionOf(address, keys[index] as string));
  const spreading = [backend.apply(changes, done?.store)];
  const others = writes.flatMap(({ address }, index) => (address.isShared ? [] : keyTarget(keys[index] as string)));
  if (others.length > 0)
    spreading.push(backend.apply(others.map((target) => ({ kind: 'purge', target, upTo: done?.upTo }))));
  await Promise.all(spreading);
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

/** One trip: it goes by the journal as last heard, and writes again if the answer brings a purge that would reach it. */
async function put(store: Store, writes: readonly Write[], keys: readonly string[]): Promise<Put> {
  const { history } = store;
  for (const key of keys) history.noteWritten(cellOf(key));
  // A record of its own sets the write apart from all that other releases have begun.
  if (writes.some(({ address }) => !address.isShared)) await store.send([], {});
  const upTo = snapshotOf(store, store.clock.earliest());
  const build = ({ address, draft }: Write, index: number): Entry =>
    entryOf(store, address, keys[index] as string, draft, { ...snapshotOf(store), setAt: upTo.setAt });
  const encode = (entry: Entry): ReturnType<typeof storedValueOf> => storedValueOf(store, entry, history.epoch);
  const entries = writes.map(build);
  const encoded = entries.map(encode);
  const values = (store.options.compress ? await Promise.all(encoded) : encoded) as (DriverValue | undefined)[];
  const steps = keys.map((key, index): Step => {
    const value = values[index];
    return value ? { kind: 'set', key, value } : { kind: 'delete', key };
  });
  const flags = entries.flatMap((entry) => flagIfLongLived(store, entry)?.flags ?? []);
  const answers = await store.send(steps, { written: keys, flags });
  const verdicts = values.map((value, index) =>
    !value ? 'too-large' : store.isFull(answers[index]) ? 'full' : 'stored',
  );
  const unstored = keys.filter((_key, index) => verdicts[index] === 'full');
  if (unstored.length > 0)
    await store.send(
      unstored.map((key) => ({ kind: 'delete', key })),
      { written: unstored },
    );
  const isOutdated = (entry: Entry, index: number): boolean =>
    verdicts[index] === 'stored' && (history.epoch !== upTo.epoch || !history.isUntouched(entry));
  if (entries.some(isOutdated)) {
    const rewrite = async (entry: Entry, index: number): Promise<unknown> => {
      if (!isOutdated(entry, index)) return undefined;
      const value = await encode(build(writes[index] as Write, index));
      return store.send([{ kind: 'swap', key: entry.backendKey, expected: values[index]?.bytes, value }]);
    };
    await Promise.all(entries.map(rewrite));
  }
  return { store, verdicts, upTo: { epoch: upTo.epoch, seq: upTo.seq } };
}
