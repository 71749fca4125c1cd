import { Turns } from '../async/turns.js';
import { Admission } from '../backend/admission.js';
import { BackendClock } from '../backend/backend-clock.js';
import type { Link } from '../backend/link.js';
import { type Bookmark, createEntry, type Entry, type Tagged } from '../entry.js';
import { type Announced, Announcer } from '../invalidation/announcer.js';
import { type Change, isPurge } from '../invalidation/change.js';
import { History } from '../invalidation/history.js';
import { Journal } from '../invalidation/journal.js';
import type { Page } from '../invalidation/journal-page.js';
import { Tokens } from '../invalidation/tokens.js';
import { bareNameOf, randomId, slotAnchor, tokenAnchors } from '../keys.js';
import { type MemoryTier, ownBytes } from '../memory/memory-tier.js';
import { decodeRecord } from './record.js';
import { inflateBody, localTimes, type Slot, type SlotHead, type StoredEntry } from './slot.js';

export interface StoreOptions {
  readonly memory: MemoryTier;
  readonly compress: boolean;
  readonly maxEntry: () => number;
}

/**
 * One namespace on one link: reads that return only valid entries, and the changes that make entries invalid.
 * It ends with its link, and the next store trusts nothing that this one kept in memory.
 */
export class Store {
  readonly id: string = randomId();
  readonly link: Link;
  readonly options: StoreOptions;
  readonly history: History = new History();
  readonly journal: Journal;
  readonly clock: BackendClock;
  readonly tokens: Tokens;
  readonly admission: Admission;
  readonly updates: Turns = new Turns();
  /** How many slots its computations hold. */
  claims = 0;
  readonly #announcer: Announcer;

  constructor(link: Link, options: StoreOptions, known?: Page) {
    this.link = link;
    this.options = options;
    this.clock = new BackendClock(link);
    this.journal = new Journal({ link, history: this.history, clock: this.clock, known });
    this.tokens = new Tokens(link, this.clock, this.journal);
    this.admission = new Admission(link);
    this.#announcer = new Announcer(link, this.journal, this.history);
  }

  async open(): Promise<void> {
    await this.clock.measure();
    await this.journal.read();
  }

  /** The copy in memory, if it can be vouched for without asking the backend. It may be stale. */
  peek(key: string | Bookmark, now: number): Entry | undefined {
    const entry = this.options.memory.get(key);
    if (entry === undefined || !this.journal.isCurrent(now)) return undefined;
    if (now < entry.gone && this.vouchesFor(entry)) return entry;
    this.options.memory.drop(entry);
    return undefined;
  }

  /** As `peek`, after renewing a lease that has run out. */
  async recall(key: string): Promise<Entry | undefined> {
    if (this.options.memory.get(key) === undefined) return undefined;
    await this.journal.catchUp();
    return this.peek(key, Date.now());
  }

  /** Whether no change that this process knows of has removed the entry. Soft purges are applied to it. */
  vouchesFor(entry: Entry): boolean {
    const { history } = this;
    if (entry.history !== history) return false;
    if (entry.checked === history.position) return true;
    if (!history.remembers(entry.checked, entry.anchors) || !history.remembers(entry.checked, [entry.slot]))
      return false;
    if (history.wasWritten(entry.slot, entry.checked)) return false;
    if (!this.#survives(entry, history.purgesOf(entry, entry.checked))) return false;
    entry.checked = history.position;
    return true;
  }

  /** One round trip, and more only for unforeseen tags or an invalid entry. Valid entries stay in memory. */
  async load(subjects: readonly Tagged[]): Promise<Slot[]> {
    const slots = await this.loadSlots(subjects.map(slotAnchor), subjects.flatMap(tokenAnchors));
    return slots.map((slot, index) => {
      if (slot.entry?.key !== subjects[index]?.key) return { ...slot, entry: undefined };
      if (slot.entry) this.options.memory.keepRead(slot.entry);
      return slot;
    });
  }

  async loadSlots(anchors: readonly string[], likelyTokens: readonly string[]): Promise<Slot[]> {
    if (this.clock.isDue(Date.now())) await this.clock.measure();
    const found = new Map<string, Buffer | undefined>();
    let position = 0;
    // What was read together with a gap in the journal could be served, but never vouched for again.
    for (let attempt = 0; attempt === 0 || (attempt === 1 && !this.history.remembers(position, [])); attempt++) {
      position = this.history.position;
      found.clear();
      await readInto(found, [...anchors, ...likelyTokens], (wanted) => this.journal.read(wanted));
    }
    const records = anchors.map((anchor) => decodeRecord<SlotHead>(anchor, found.get(anchor)));
    const needed = records.map((record) => (record?.head.entry ? tokenAnchors(record.head.entry) : []));
    await readInto(found, needed.flat(), (wanted) => this.link.get(wanted));
    const slots = anchors.map((anchor, index): Slot => {
      return { anchor, bytes: found.get(anchor), record: records[index], entry: undefined, found };
    });
    const check = (index: number): Promise<Entry | undefined> =>
      this.#validEntry(slots[index] as Slot, needed[index] ?? [], position);
    const entries = await Promise.all(slots.map((_slot, index) => check(index)));
    // A batch is not read in one instant: a token may have been missed just before it and its entry were written.
    const isInDoubt = (index: number): boolean => !entries[index] && !this.#isKnownPurged(records[index]?.head.entry);
    const doubted = needed.flatMap((tokens, index) => (isInDoubt(index) ? tokens : []));
    for (const anchor of doubted) found.delete(anchor);
    await readInto(found, doubted, (wanted) => this.link.get(wanted));
    return Promise.all(slots.map(async (slot, index) => ({ ...slot, entry: entries[index] ?? (await check(index)) })));
  }

  /** A failure breaks the link: the changes may be half made, and only a new store can start over. */
  async apply(changes: readonly Change[]): Promise<void> {
    try {
      await this.admission.first(async () => {
        const deleted = changes.filter((change) => change.kind === 'delete').map((change) => change.anchor);
        if (deleted.length > 0) await this.link.delete(deleted);
        const at = this.clock.toStored(Date.now());
        const purges = await this.#publish(
          changes.map((change) => (change.kind === 'soft' ? { ...change, at } : change)),
        );
        // Whoever missed the announcement may have read an entry before its token changed, and still hold it.
        const isSeenByAll = purges.length === 0 || (await this.#announcer.areOnHead(purges));
        if (!isSeenByAll) await this.#publish(purges.map(({ change }) => change));
      });
    } catch (error) {
      this.link.break(error);
      throw error;
    }
  }

  /**
   * A purge is announced before its token changes, and a writer secures its tokens before it reads the journal.
   * So a computation that began earlier either hears of the purge, or holds a token that the purge then reaches.
   */
  async #publish(changes: readonly Change[]): Promise<Announced[]> {
    const purges = (await this.#announcer.announce(changes)).filter(({ change }) => isPurge(change));
    // A raw value has no claim. Whoever wrote it back before hearing of the delete is overruled here.
    const bare = changes.filter(({ kind, anchor }) => kind === 'delete' && bareNameOf(anchor) !== undefined);
    if (bare.length > 0) await this.link.delete(bare.map(({ anchor }) => anchor));
    await this.tokens.purge(purges);
    return purges;
  }

  async #validEntry(slot: Slot, anchors: string[], checked: number): Promise<Entry | undefined> {
    const stored = slot.record?.head.entry;
    if (!stored) return undefined;
    const purges: Change[] = [];
    for (const [index, anchor] of anchors.entries()) {
      const bans = this.tokens.bansOn(stored, anchor, stored.tokens[index], slot.found.get(anchor));
      if (!bans) return undefined;
      purges.push(...bans);
    }
    const { memory, maxEntry } = this.options;
    const packed = slot.record.body;
    const body = stored.inflatedSize ? await inflateBody(packed, stored.inflatedSize, maxEntry()) : packed;
    if (!body) return undefined;
    const entry = createEntry({
      ...stored,
      ...localTimes(stored, this.clock),
      body: memory.isOn ? ownBytes(body) : body,
      slot: slot.anchor,
      anchors,
      history: this.history,
      checked,
    });
    // The history adds the purges that are announced but have not reached their tokens yet.
    const isValid = Date.now() < entry.gone && this.#survives(entry, purges.concat(this.history.purgesOf(entry, 0)));
    return isValid ? entry : undefined;
  }

  #isKnownPurged(stored: StoredEntry | undefined): boolean {
    return stored !== undefined && this.history.isHardPurged({ ...stored, anchors: tokenAnchors(stored) });
  }

  #survives(entry: Entry, purges: readonly Change[]): boolean {
    for (const { kind, at = 0 } of purges) {
      if (kind !== 'soft') return false;
      entry.stale = Math.min(entry.stale, this.clock.toLocal(at), Date.now());
    }
    return true;
  }
}

async function readInto(
  found: Map<string, Buffer | undefined>,
  anchors: readonly string[],
  read: (anchors: string[]) => Promise<(Buffer | undefined)[]>,
): Promise<void> {
  const wanted = [...new Set(anchors)].filter((anchor) => !found.has(anchor));
  if (wanted.length === 0) return;
  const values = await read(wanted);
  for (const [index, anchor] of wanted.entries()) found.set(anchor, values[index]);
}
