import { XCacheError } from '../../errors.js';
import { SharedRun } from '../async/turns.js';
import type { BackendClock } from '../backend/backend-clock.js';
import type { Link } from '../backend/link.js';
import { decodeRecord, encodeRecord } from '../storage/record.js';
import type { Change } from './change.js';
import type { History } from './history.js';
import { firstPage, type Page, pageAnchor, seqBefore, wasRolledBack } from './journal-page.js';

const HEAD = 'journal';
const MAX_PAGES_BEHIND = 512;
const MAX_READS = 10;
const DEFAULT_LEASE = 750;

export interface Head {
  readonly page: Page;
  readonly bytes: Buffer;
}

export interface JournalParts {
  readonly link: Link;
  readonly history: History;
  readonly clock: BackendClock;
  /** The last head that an earlier link saw. A backend that comes back with less has lost purges. */
  readonly known: Page | undefined;
}

/**
 * The order of all changes to a namespace, kept in the backend itself. Reading its head renews a short lease, and
 * memory is served only under that lease: no lost message or stalled connection can keep a purged entry alive.
 */
export class Journal {
  /** The history has noted every change up to this one. */
  head: Head | undefined;
  readonly #parts: JournalParts;
  readonly #lease: number;
  readonly #rereads = new SharedRun(() => this.read());
  #readAt = Number.NEGATIVE_INFINITY;
  #renewal: Promise<unknown> | undefined;

  constructor(parts: JournalParts) {
    this.#parts = parts;
    this.#lease = parts.link.driver.lease ?? DEFAULT_LEASE;
  }

  get epoch(): string {
    return this.head?.page.epoch ?? '';
  }

  get seq(): number {
    return this.head?.page.seq ?? 0;
  }

  get known(): Page | undefined {
    return this.head?.page ?? this.#parts.known;
  }

  /** Whether the lease holds. Halfway through, it is renewed in the background. */
  isCurrent(now: number): boolean {
    const age = now - this.#readAt;
    if (age >= 0 && age < this.#lease / 2) return true;
    // A failure reaches the breaker through the link.
    if (!this.#renewal) this.#renew().catch(() => {});
    return age >= 0 && age < this.#lease;
  }

  /** Whether every change that a caller who arrived at `time` must see is known. */
  covers(time: number): boolean {
    return time < this.#readAt + this.#lease;
  }

  async catchUp(): Promise<void> {
    const now = Date.now();
    if (this.isCurrent(now)) return;
    await this.#renewal;
    if (!this.covers(now)) await this.#renew();
  }

  /** Learns of every change made before this call. Simultaneous callers share a round trip. */
  reread(): Promise<unknown> {
    return this.#rereads.request();
  }

  /** Reads other records in the same round trip as the head, and returns once the history is up to date. */
  async read(anchors: readonly string[] = []): Promise<(Buffer | undefined)[]> {
    const { link } = this.#parts;
    for (let attempt = 0; attempt < MAX_READS; attempt++) {
      const issuedAt = Date.now();
      const before = this.known;
      const [bytes, ...others] = await link.get([HEAD, ...anchors]);
      const isUnchanged = bytes !== undefined && this.head?.bytes.equals(bytes);
      if (!isUnchanged && !(await this.#follow(bytes, before))) continue;
      if (issuedAt > this.#readAt || Date.now() < this.#readAt) this.#readAt = issuedAt;
      return others;
    }
    const error = new XCacheError('BACKEND_UNAVAILABLE', 'it does not keep what is written to it');
    link.break(error);
    throw error;
  }

  /** For changes that the history has noted already. Undefined when another writer came first. */
  async advance(from: Head, page: Page): Promise<Head | undefined> {
    const next = await this.#replaceHead(from.bytes, page);
    // A read may have got there first.
    if (next && this.epoch === page.epoch && this.seq === from.page.seq) this.head = next;
    return next;
  }

  #renew(): Promise<unknown> {
    this.#renewal ??= this.read().finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  /** False when the head must be read again. */
  async #follow(bytes: Buffer | undefined, before: Page | undefined): Promise<boolean> {
    const page = decodeRecord<Page>(HEAD, bytes)?.head;
    if (!bytes || !page || wasRolledBack(page, before)) {
      await this.#replaceHead(bytes, firstPage(this.#parts.clock.toStored(Date.now()), this.known));
      return false;
    }
    const missed = await this.#pagesBefore(page);
    // Another read moved on to a new epoch while this one was under way.
    if (this.head && before?.epoch !== this.epoch && page.epoch !== this.epoch) return false;
    this.#learn(missed, { page, bytes });
    return true;
  }

  async #pagesBefore(head: Page): Promise<Page[]> {
    const known = this.head?.page;
    if (known?.epoch !== head.epoch || seqBefore(head) <= known.seq) return [];
    const length = head.number - known.number;
    if (length <= 0 || length > MAX_PAGES_BEHIND) return [];
    const anchors = Array.from({ length }, (_unused, index) => pageAnchor(head.epoch, known.number + index));
    const found = await this.#parts.link.get(anchors);
    return anchors.flatMap((anchor, index) => decodeRecord<Page>(anchor, found[index])?.head ?? []);
  }

  #learn(missed: readonly Page[], head: Head): void {
    const { history } = this.#parts;
    const isNewEpoch = head.page.epoch !== this.epoch;
    if (isNewEpoch) history.noteRestart();
    let seq = isNewEpoch ? 0 : this.seq;
    for (const page of [...missed, head.page]) {
      const before = seqBefore(page);
      if (before > seq) history.noteGap();
      page.changes.forEach((change: Change, index) => {
        if (before + index >= seq) history.note(change, before + index + 1);
      });
      seq = Math.max(seq, page.seq);
    }
    if (head.page.seq === seq) this.head = head;
  }

  async #replaceHead(expected: Buffer | undefined, page: Page): Promise<Head | undefined> {
    const bytes = encodeRecord(HEAD, page);
    const value = { bytes, ttl: Number.POSITIVE_INFINITY, pinned: true };
    return (await this.#parts.link.swap(HEAD, expected, value)) ? { page, bytes } : undefined;
  }
}
