import { type Change, type Dependent, identityOf, type Numbered, reaches } from './change.js';
import { FadedHistory } from './faded-history.js';

const GENERATION_SIZE = 10_000;

export interface Noted extends Numbered {
  /** Infinity until the journal has taken the change. */
  seq: number;
  readonly position: number;
}

export interface Anchored extends Dependent {
  readonly anchors: readonly string[];
}

/**
 * The latest changes that this process knows of, by anchor. Copies in memory and running computations are checked
 * against it when they are next used, so a purge costs the same however many entries it reaches.
 */
export class History {
  /** Grows with each change. */
  position = 0;
  #floor = 0;
  #recent = new Map<string, Noted[]>();
  #recentSince = 0;
  #older = new Map<string, Noted[]>();
  #olderSince = 0;
  #faded: FadedHistory | undefined;

  note(change: Change, seq: number): Noted {
    if (this.position - this.#recentSince >= GENERATION_SIZE) this.#startGeneration();
    const noted: Noted = { change, seq, position: ++this.position };
    const list = this.#recent.get(change.anchor);
    const last = list?.at(-1);
    // An anchor that is purged over and over must not make each check longer.
    if (last && last.seq <= seq && Number.isFinite(last.seq) && identityOf(last.change) === identityOf(change))
      list?.pop();
    if (list) list.push(noted);
    else this.#recent.set(change.anchor, [noted]);
    return noted;
  }

  /** Some changes were missed: nothing seen so far can be vouched for. */
  noteGap(): void {
    this.#floor = ++this.position;
  }

  /** The numbering has started again, so the old numbers mean nothing. Changes still on their way stay. */
  noteRestart(): void {
    const known = [...this.#older.values(), ...this.#recent.values()].flat();
    for (const noted of known) if (Number.isFinite(noted.seq)) noted.seq = 0;
    this.noteGap();
  }

  isHardPurged(subject: Anchored): boolean {
    return this.purgesOf(subject, 0).some(({ kind }) => kind === 'purge');
  }

  /** Whether the history still holds every change since a position: to these anchors, or to any. */
  remembers(position: number, anchors?: readonly string[]): boolean {
    if (position < this.#floor) return false;
    if (position >= this.#olderSince) return true;
    return anchors?.every((anchor) => !this.#faded?.mayHaveChanged(anchor, position)) ?? false;
  }

  wasWritten(slot: string, after: number): boolean {
    const latest = (this.#recent.get(slot) ?? this.#older.get(slot))?.at(-1);
    return latest !== undefined && latest.position > after;
  }

  /** The purges noted after a position that reach the subject. */
  purgesOf(subject: Anchored, after: number): Change[] {
    const purges: Change[] = [];
    for (const anchor of subject.anchors) {
      collect(this.#recent.get(anchor), subject, after, purges);
      collect(this.#older.get(anchor), subject, after, purges);
    }
    return purges;
  }

  #startGeneration(): void {
    for (const [anchor, list] of this.#older) {
      this.#faded ??= new FadedHistory();
      this.#faded.add(anchor, (list.at(-1) as Noted).position);
    }
    this.#olderSince = this.#recentSince;
    this.#older = this.#recent;
    this.#recent = new Map();
    this.#recentSince = this.position;
  }
}

function collect(list: readonly Noted[] | undefined, subject: Anchored, after: number, purges: Change[]): void {
  if (list === undefined) return;
  for (let index = list.length - 1; index >= 0; index--) {
    const noted = list[index] as Noted;
    if (noted.position <= after) return;
    if (reaches(noted, subject)) purges.push(noted.change);
  }
}
