import { XCacheError } from '../errors.js';
import { randomId } from './anchors.js';
import type { Change } from './change.js';
import type { History, Noted } from './history.js';
import type { Link } from './link.js';
import { decodeRecord, encodeRecord } from './record.js';
import { LOST_RACE, untilWon } from './retry.js';

const HEAD = 'journal';
const PAGE_BYTES = 1024;
const PAGE_TTL = 60_000;
const MAX_PAGES_BEHIND = 512;
const MAX_READS = 10;
const DEFAULT_LEASE = 750;

export interface Place {
  /** Random, and new whenever the journal was lost. Nothing of another epoch is valid. */
  readonly epoch: string;
  readonly seq: number;
}

/** `seq` numbers the last of `changes`. The newest page is the head; a full one moves aside and never changes. */
interface Page extends Place {
  readonly number: number;
  readonly changes: readonly Change[];
}

interface Head {
  readonly page: Page;
  readonly bytes: Buffer;
}

/**
 * The order of all changes to a namespace, kept in the backend itself. Reading its head renews a short lease, and
 * memory is served only under that lease: no lost message or stalled connection can keep a purged entry alive.
 */
export class Journal implements Place {
  epoch: string;
  seq: number;
  readonly #link: Link;
  readonly #history: History;
  readonly #lease: number;
  #head: Head | undefined;
  #readAt = Number.NEGATIVE_INFINITY;
  #renewal: Promise<unknown> | undefined;
  #waiting: { readonly notes: Noted[]; readonly written: Promise<void> } | undefined;
  #lastAppend: Promise<unknown> = Promise.resolve();

  /** `known` is how far an earlier link got. A backend that comes back with less has lost purges. */
  constructor(link: Link, history: History, known: Place = { epoch: '', seq: 0 }) {
    this.#link = link;
    this.#history = history;
    this.#lease = link.driver.lease ?? DEFAULT_LEASE;
    this.epoch = known.epoch;
    this.seq = known.seq;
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

  /** Reads other records in the same round trip as the head, and returns once the history is up to date. */
  async read(anchors: readonly string[] = []): Promise<(Buffer | undefined)[]> {
    for (let attempt = 0; attempt < MAX_READS; attempt++) {
      const issuedAt = Date.now();
      const before: Place = { epoch: this.epoch, seq: this.seq };
      const [bytes, ...others] = await this.#link.get([HEAD, ...anchors]);
      const isUnchanged = bytes !== undefined && this.#head?.bytes.equals(bytes);
      if (!isUnchanged && !(await this.#follow(bytes, before))) continue;
      if (issuedAt > this.#readAt || Date.now() < this.#readAt) this.#readAt = issuedAt;
      return others;
    }
    const error = new XCacheError('BACKEND_UNAVAILABLE', 'it does not keep what is written to it');
    this.#link.break(error);
    throw error;
  }

  /** Takes effect in this process at once. Changes made while one append is under way share the next. */
  append(changes: readonly Change[]): { readonly notes: readonly Noted[]; readonly written: Promise<void> } {
    const notes = changes.map((change) => this.#history.note(change, Number.POSITIVE_INFINITY));
    if (!this.#waiting) {
      const batch: Noted[] = [];
      const written = this.#lastAppend.then(() => {
        this.#waiting = undefined;
        return this.#write(batch);
      });
      this.#waiting = { notes: batch, written };
      this.#lastAppend = written.catch(() => {});
    }
    for (const noted of notes) this.#waiting.notes.push(noted);
    return { notes, written: this.#waiting.written };
  }

  #renew(): Promise<unknown> {
    this.#renewal ??= this.read().finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  /** False when the head must be read again. */
  async #follow(bytes: Buffer | undefined, before: Place): Promise<boolean> {
    const page = decodeRecord<Page>(HEAD, bytes)?.head;
    const wasRolledBack = page?.epoch === before.epoch && page.seq < before.seq;
    if (!bytes || !page || wasRolledBack) {
      await this.#replaceHead(bytes, { epoch: randomId(), seq: 0, number: 0, changes: [] });
      return false;
    }
    const missed = await this.#pagesBefore(page);
    // Another read moved on to a new epoch while this one was under way.
    if (before.epoch !== this.epoch && page.epoch !== this.epoch) return false;
    this.#learn([...missed, page], { page, bytes });
    return true;
  }

  async #pagesBefore(head: Page): Promise<Page[]> {
    const known = this.#head?.page;
    const isNew = known?.epoch !== head.epoch;
    if (!isNew && head.seq - head.changes.length <= this.seq) return [];
    // A newcomer reads one page back, for purges that are announced but have not reached their tokens yet.
    const first = isNew || head.number - known.number > MAX_PAGES_BEHIND ? head.number - 1 : known.number;
    const anchors: string[] = [];
    for (let number = Math.max(first, 0); number < head.number; number++) anchors.push(pageAnchor(head.epoch, number));
    if (anchors.length === 0) return [];
    const found = await this.#link.get(anchors);
    return anchors.flatMap((anchor, index) => decodeRecord<Page>(anchor, found[index])?.head ?? []);
  }

  #learn(pages: readonly Page[], head: Head): void {
    if (head.page.epoch !== this.epoch) {
      this.#history.noteRestart();
      this.epoch = head.page.epoch;
      this.seq = 0;
    }
    for (const page of pages) {
      const first = page.seq - page.changes.length + 1;
      if (first > this.seq + 1) this.#history.noteGap();
      page.changes.forEach((change, index) => {
        if (first + index > this.seq) this.#history.note(change, first + index);
      });
      this.seq = Math.max(this.seq, page.seq);
    }
    if (head.page.seq === this.seq) this.#head = head;
  }

  #write(batch: readonly Noted[]): Promise<void> {
    return untilWon('the purge journal', async (isRetry) => {
      if (isRetry || !this.#head) await this.read();
      const head = this.#head;
      if (!head) return LOST_RACE;
      if (head.bytes.length > PAGE_BYTES) {
        await this.#turnPage(head);
        return LOST_RACE;
      }
      const changes = [...head.page.changes, ...batch.map((noted) => noted.change)];
      const next = await this.#replaceHead(head.bytes, { ...head.page, seq: head.page.seq + batch.length, changes });
      if (!next) return LOST_RACE;
      batch.forEach((noted, index) => {
        noted.seq = head.page.seq + index + 1;
      });
      this.#advance(head, next);
      if (next.bytes.length > PAGE_BYTES) await this.#turnPage(next);
      return undefined;
    });
  }

  async #turnPage(head: Head): Promise<void> {
    const { page } = head;
    const anchor = pageAnchor(page.epoch, page.number);
    await this.#link.set([{ key: anchor, bytes: encodeRecord(anchor, page), ttl: PAGE_TTL }]);
    const next = await this.#replaceHead(head.bytes, { ...page, number: page.number + 1, changes: [] });
    if (next) this.#advance(head, next);
  }

  /** Steps over our own write, unless a read got there first. */
  #advance(from: Head, to: Head): void {
    if (!this.#head?.bytes.equals(from.bytes)) return;
    this.#head = to;
    this.seq = to.page.seq;
  }

  async #replaceHead(expected: Buffer | undefined, page: Page): Promise<Head | undefined> {
    const bytes = encodeRecord(HEAD, page);
    const isWritten = await this.#link.swap(HEAD, expected, { bytes, ttl: Number.POSITIVE_INFINITY, pinned: true });
    return isWritten ? { page, bytes } : undefined;
  }
}

function pageAnchor(epoch: string, number: number): string {
  return `journal:${epoch}:${number}`;
}
