import type { DriverItem, DriverValue } from '../../drivers/driver.js';
import { LOST_RACE, untilWon } from '../async/retry.js';
import { ttlUntil } from '../backend/link.js';
import { type Address, type Draft, type Entry, withTags } from '../entry.js';
import { randomId, slotAnchor, tokenAnchors } from '../keys.js';
import { decodeRecord, encodeRecord } from './record.js';
import type { Claim, Slot, SlotHead } from './slot.js';
import type { Store } from './store.js';
import { entryOf, fitsCache, isUnpurged, type Outset, outsetOf, prepare } from './writing.js';

/** A computation that takes longer finds its claim gone, and is not stored. */
const CLAIM_TTL = 3_600_000;

/** `remembered`: kept in this process only. `unclaimed`: it would have been, but the memory tier is off. */
export type CommitVerdict = 'stored' | 'remembered' | 'unclaimed' | 'too-large' | 'purged';

interface Held {
  readonly slot: Slot;
  readonly claim: Claim;
  readonly bytes: Buffer;
}

/**
 * One computation's way back into the store. Only a claim notices a delete in time to keep the result out of the
 * backend, so without one the result stays in memory, where the journal guards it.
 */
export class Ticket {
  readonly store: Store;
  /** The entry that the computation replaces, fresh or not. */
  readonly previous: Entry | undefined;
  readonly #address: Address;
  readonly #outset: Outset;
  #held: Held | undefined;
  #lateClaim: (() => Promise<boolean>) | undefined;
  #opening: Promise<unknown> | undefined;

  constructor(store: Store, address: Address, previous?: Entry) {
    this.store = store;
    this.previous = previous;
    this.#address = address;
    this.#outset = outsetOf(store);
  }

  /** False when the slot has changed since it was read. */
  async claim(slot: Slot, duration: number, nonce: string = randomId()): Promise<boolean> {
    const { id, clock, link } = this.store;
    const { epoch, seq } = this.#outset;
    const claim: Claim = { nonce, holder: id, epoch, seq, until: clock.toStored(Date.now() + duration) };
    const value = withClaim(slot, claim);
    if (!(await link.swap(slot.anchor, slot.bytes, value))) return false;
    this.#held = { slot, claim, bytes: value.bytes };
    this.store.claims++;
    return true;
  }

  /** Puts off `claim` until there is a result to store. */
  claimAtCommit(slot: Slot, duration: number, nonce: string | undefined): void {
    this.#lateClaim = () => this.claim(slot, duration, nonce);
  }

  /** Tells other processes not to wait, for `duration`. The result can still be stored. */
  open(duration: number): void {
    const held = this.#held;
    if (!held || this.#opening) return;
    const { clock, link, admission } = this.store;
    const claim: Claim = { ...held.claim, until: clock.toStored(Date.now() + duration), isOpen: true };
    const value = withClaim(held.slot, claim);
    const swap = async (): Promise<void> => {
      const isSwapped = await link.swap(held.slot.anchor, held.bytes, value);
      if (isSwapped && this.#held) this.#held = { ...held, claim, bytes: value.bytes };
    };
    // At worst they wait as usual.
    this.#opening = admission.first(swap).catch(() => {});
  }

  /** Whether a purge that this process knows of has outdated the result already. */
  isPurged(tags: Iterable<string>): boolean {
    if (this.store.history.position === this.#outset.position) return false;
    const subject = withTags(this.#address, tags);
    return !isUnpurged(this.store, { ...subject, seq: this.#outset.seq, anchors: tokenAnchors(subject) }, this.#outset);
  }

  get isOverwritten(): boolean {
    const anchor = this.#held?.slot.anchor ?? slotAnchor(this.#address);
    return this.store.history.wasWritten(anchor, this.#outset.position);
  }

  toEntry(draft: Draft): Entry {
    return entryOf(this.store, this.#address, draft, this.#outset);
  }

  async commit(entry: Entry): Promise<CommitVerdict> {
    if (this.#lateClaim) await this.store.admission.first(this.#lateClaim);
    const held = this.#held;
    if (!held) return this.#remember(entry);
    const verdict = await this.store.admission.first(() => this.#write(entry, held));
    if (verdict === 'stored') this.#letGo();
    else await (verdict === 'too-large' ? this.discard() : this.release());
    return verdict;
  }

  /** Puts the old entry back. During `pause`, no process asks the origin while that entry can stand in. */
  async release(pause: number = 0): Promise<void> {
    if (this.#opening) await this.#opening;
    if (!this.#held) return;
    const { slot, claim } = this.#held;
    if (claim.isOpen) {
      // It stays for the other processes to learn from.
      await this.#giveUp(withClaim(slot, claim, ttlUntil(this.store.clock.toLocal(claim.until))));
      return;
    }
    const until = this.store.clock.toStored(Date.now() + pause);
    await this.#giveUp(slot.entry && withClaim(slot, pause > 0 ? { ...claim, until, isPause: true } : undefined));
  }

  /** Releases the claim, and removes the old entry, which the origin no longer stands behind. */
  async discard(): Promise<void> {
    if (this.#opening) await this.#opening;
    const removed = await this.#giveUp(undefined);
    if (removed?.entry) await this.store.apply([{ kind: 'write', anchor: removed.anchor }]);
    else if (this.previous) this.store.options.memory.drop(this.previous);
  }

  async #remember(entry: Entry): Promise<CommitVerdict> {
    const { store } = this;
    await store.journal.reread();
    if (!isUnpurged(store, entry, this.#outset) || !store.vouchesFor(entry)) return 'purged';
    if (!fitsCache(store, entry)) return 'too-large';
    store.options.memory.keep(entry);
    return store.options.memory.isOn ? 'remembered' : 'unclaimed';
  }

  async #write(entry: Entry, held: Held): Promise<CommitVerdict> {
    const { store } = this;
    const [item] = await prepare(store, [entry], held.slot.found);
    await store.journal.reread();
    if (!isUnpurged(store, entry, this.#outset)) return 'purged';
    if (!item) return 'too-large';
    if (!(await this.#put(item, held))) return 'purged';
    store.options.memory.keep(entry);
    return 'stored';
  }

  #put(item: DriverItem, held: Held): Promise<boolean> {
    const { link } = this.store;
    return untilWon('an entry', async (isRetry) => {
      const bytes = isRetry ? (await link.get([item.key]))[0] : held.bytes;
      if (isRetry && decodeRecord<SlotHead>(item.key, bytes)?.head.claim?.nonce !== held.claim.nonce) return false;
      return (await link.swap(item.key, bytes, item)) || LOST_RACE;
    });
  }

  /** The slot as it was claimed, unless somebody else has changed it since. */
  async #giveUp(next: DriverValue | undefined): Promise<Slot | undefined> {
    if (!this.#held) return undefined;
    const { slot, bytes } = this.#held;
    const { admission, link } = this.store;
    const isSwapped = await admission.first(() => link.swap(slot.anchor, bytes, next));
    this.#letGo();
    return isSwapped ? slot : undefined;
  }

  #letGo(): void {
    this.#held = undefined;
    this.store.claims--;
  }
}

function withClaim({ anchor, record, entry }: Slot, claim: Claim | undefined, lasts = CLAIM_TTL): DriverValue {
  const kept = entry && record;
  const isComputing = claim !== undefined && !claim.isPause;
  const ttl = Math.max(entry ? ttlUntil(entry.gone) : 0, isComputing ? lasts : 0);
  return { bytes: encodeRecord(anchor, { entry: kept?.head.entry, claim }, kept?.body), ttl };
}
