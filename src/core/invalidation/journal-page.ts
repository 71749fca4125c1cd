import { randomId } from '../keys.js';
import type { Change } from './change.js';

const MAX_TERMS = 16;

/** Begins where a newly connected process first appends. `from` is the number of changes before that. */
type Term = readonly [id: string, from: number];

/** The newest page is the head. A full one moves aside and never changes. */
export interface Page {
  /** Random, and new whenever the journal was lost. Nothing of another epoch is valid. */
  readonly epoch: string;
  /** Orders the epochs. */
  readonly born: number;
  /** Tell a journal that was rolled back and has grown again from the one that was lost. */
  readonly terms: readonly Term[];
  readonly number: number;
  /** Numbers the last of `changes`. */
  readonly seq: number;
  readonly changes: readonly Change[];
}

export function pageAnchor(epoch: string, number: number): string {
  return `journal:${epoch}:${number}`;
}

export function firstPage(now: number, known: Page | undefined): Page {
  const born = Math.max(now, (known?.born ?? 0) + 1);
  return { epoch: randomId(), born, terms: [], number: 0, seq: 0, changes: [] };
}

export function withNewTerm(page: Page): Page {
  return { ...page, terms: [...page.terms, [randomId().slice(-8), page.seq] as const].slice(-MAX_TERMS) };
}

/** How many changes came before this page. */
export function seqBefore(page: Page): number {
  return page.seq - page.changes.length;
}

/** Whether a head lacks changes that an earlier read saw, as after a restart from a snapshot or a failover. */
export function wasRolledBack(head: Page, known: Page | undefined): boolean {
  if (!known) return false;
  if (head.epoch !== known.epoch) return head.born <= known.born;
  const term = head.terms.findLast(([, from]) => from < known.seq);
  return head.seq < known.seq || (term !== undefined && term[0] !== known.terms.at(-1)?.[0]);
}
