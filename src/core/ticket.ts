import type { DriverItem, DriverValue } from '../drivers/driver.js';
import { randomId, slotAnchor, tokenAnchors } from './anchors.js';
import { type Address, type Draft, type Entry, type Tagged, withTags } from './entry.js';
import { ttlUntil } from './link.js';
import { decodeRecord, encodeRecord } from './record.js';
import { LOST_RACE, untilWon } from './retry.js';
import type { Claim, Slot, SlotHead } from './slot.js';
import type { Store } from './store.js';
import { entryOf, isUnpurged, type Outset, outsetOf, prepare } from './writing.js';

/** A computation that takes longer finds its claim gone, and is not stored. */
const CLAIM_TTL = 3_600_000;

export type CommitVerdict = 'stored' | 'too-large' | 'purged';

interface Held {
  readonly slot: Slot;
  readonly claim: Claim;
  readonly bytes: Buffer;
}

/** The claim on a slot that others must still respect: no purge has outdated the computation behind it. */
export function standingClaim(store: Store, slot: Slot, subject: Tagged): Claim | undefined {
  const claim = slot.record?.head.claim;
  if (claim?.epoch !== store.journal.epoch) return undefined;
  const purges = store.history.purgesOf({ ...subject, seq: claim.seq, anchors: tokenAnchors(subject) }, 0);
  return purges.length === 0 ? claim : undefined;
}

/** One computation's way back into the store. */
export class Ticket {
  readonly store: Store;
  readonly #address: Address;
  readonly #outset: Outset;
  #held: Held | undefined;

  /** Without a claim only purges guard the result, which is enough for entries that are never deleted by key. */
  constructor(store: Store, address: Address) {
    this.store = store;
    this.#address = address;
    this.#outset = outsetOf(store);
  }

  /** False when the slot has changed since it was read. */
  async claim(slot: Slot, duration: number, nonce: string = randomId()): Promise<boolean> {
    const { journal, clock, link } = this.store;
    const until = clock.toStored(Date.now() + duration);
    const claim: Claim = { nonce, epoch: journal.epoch, seq: this.#outset.seq, until };
    const value = withClaim(slot, claim);
    if (!(await link.swap(slot.anchor, slot.bytes, value))) return false;
    this.#held = { slot, claim, bytes: value.bytes };
    return true;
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
    const { store } = this;
    const [item] = await prepare(store, [entry]);
    await store.journal.read();
    const isCurrent = isUnpurged(store, entry, this.#outset);
    if (isCurrent && item && (await this.#put(item))) {
      store.options.memory.keep(entry);
      return 'stored';
    }
    if (isCurrent && !item) {
      await this.discard();
      return 'too-large';
    }
    await this.release();
    return 'purged';
  }

  /** Puts the old entry back. During `pause`, no process asks the origin while that entry can stand in. */
  async release(pause: number = 0): Promise<void> {
    if (!this.#held) return;
    const { slot, claim, bytes } = this.#held;
    const until = this.store.clock.toStored(Date.now() + pause);
    const next = slot.entry && withClaim(slot, pause > 0 ? { ...claim, until, isPause: true } : undefined);
    await this.store.link.swap(slot.anchor, bytes, next);
  }

  /** Releases the claim, and removes the old entry, which the origin no longer stands behind. */
  async discard(): Promise<void> {
    if (!this.#held) return;
    const { slot, bytes } = this.#held;
    const isRemoved = await this.store.link.swap(slot.anchor, bytes, undefined);
    if (isRemoved && slot.entry) await this.store.apply([{ kind: 'write', anchor: slot.anchor }]);
  }

  async #put(item: DriverItem): Promise<boolean> {
    const { link } = this.store;
    const held = this.#held;
    if (!held) return link.set([item]).then(() => true);
    return untilWon('an entry', async (isRetry) => {
      const bytes = isRetry ? (await link.get([item.key]))[0] : held.bytes;
      if (isRetry && decodeRecord<SlotHead>(item.key, bytes)?.head.claim?.nonce !== held.claim.nonce) return false;
      return (await link.swap(item.key, bytes, item)) || LOST_RACE;
    });
  }
}

function withClaim({ anchor, record, entry }: Slot, claim: Claim | undefined): DriverValue {
  const kept = entry && record;
  const isComputing = claim !== undefined && !claim.isPause;
  const ttl = Math.max(entry ? ttlUntil(entry.gone) : 0, isComputing ? CLAIM_TTL : 0);
  return { bytes: encodeRecord(anchor, { entry: kept?.head.entry, claim }, kept?.body), ttl };
}
