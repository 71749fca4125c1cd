import { LOST_RACE, untilWon } from '../async/retry.js';
import { SharedRun } from '../async/turns.js';
import type { Link } from '../backend/link.js';
import { encodeRecord } from '../storage/record.js';
import type { Change, Numbered } from './change.js';
import type { History, Noted } from './history.js';
import type { Head, Journal } from './journal.js';
import { type Page, pageAnchor, seqBefore, withNewTerm } from './journal-page.js';

/** The head comes with every lookup, so it is kept small. */
const PAGE_BYTES = 1536;
const BATCH_BYTES = 16_384;
const PAGE_TTL = 60_000;

export interface Announced extends Numbered {
  readonly epoch: string;
}

/** Appends this process's changes to the journal. Those made while one append is under way share the next. */
export class Announcer {
  readonly #link: Link;
  readonly #journal: Journal;
  readonly #history: History;
  readonly #flushes = new SharedRun(() => this.#flush());
  readonly #places = new WeakMap<Noted, Announced>();
  #waiting: Noted[] = [];
  #epochOfTerm: string | undefined;

  constructor(link: Link, journal: Journal, history: History) {
    this.#link = link;
    this.#journal = journal;
    this.#history = history;
  }

  /** Takes effect in this process at once. */
  async announce(changes: readonly Change[]): Promise<Announced[]> {
    const notes = changes.map((change) => this.#history.note(change, Number.POSITIVE_INFINITY));
    for (const noted of notes) this.#waiting.push(noted);
    await this.#flushes.request();
    return notes.map((noted) => this.#places.get(noted) as Announced);
  }

  /** Whether the changes are still on the head, so that nobody who has read the journal since can have missed them. */
  async areOnHead(announced: readonly Announced[]): Promise<boolean> {
    await this.#journal.reread();
    const { page } = this.#journal.head as Head;
    return announced.every(({ epoch, seq }) => epoch === page.epoch && seq > seqBefore(page));
  }

  async #flush(): Promise<void> {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const batch of batchesOf(waiting)) await this.#append(batch);
  }

  #append(batch: readonly Noted[]): Promise<void> {
    const journal = this.#journal;
    return untilWon('the purge journal', async (isRetry) => {
      if (isRetry) await journal.read();
      const head = journal.head as Head;
      const { epoch, seq } = head.page;
      const open = head.bytes.length > PAGE_BYTES ? await this.#setAside(head.page) : head.page;
      const page = this.#epochOfTerm === epoch ? open : withNewTerm(open);
      const changes = [...page.changes, ...batch.map((noted) => noted.change)];
      const next = await journal.advance(head, { ...page, seq: seq + batch.length, changes });
      if (!next) return LOST_RACE;
      this.#epochOfTerm = epoch;
      batch.forEach((noted, index) => {
        this.#places.set(noted, { change: noted.change, seq: seq + index + 1, epoch });
        noted.seq = journal.epoch === epoch ? seq + index + 1 : 0;
      });
      if (next.bytes.length > 2 * PAGE_BYTES) await journal.advance(next, await this.#setAside(next.page));
      return undefined;
    });
  }

  /** Stores a full page under its own number, and gives the empty one that follows it. */
  async #setAside(page: Page): Promise<Page> {
    const key = pageAnchor(page.epoch, page.number);
    await this.#link.set([{ key, bytes: encodeRecord(key, page), ttl: PAGE_TTL }]);
    return { ...page, number: page.number + 1, changes: [] };
  }
}

function* batchesOf(notes: readonly Noted[]): Iterable<Noted[]> {
  let batch: Noted[] = [];
  let bytes = 0;
  for (const noted of notes) {
    batch.push(noted);
    bytes += JSON.stringify(noted.change).length;
    if (bytes < BATCH_BYTES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
