import type { Tagged } from '../entry.js';
import { EVERYTHING } from '../keys.js';

/** Narrows a purge to some of the entries that depend on its anchor. All given parts must hold. */
export interface Condition {
  readonly scope?: string | undefined;
  readonly tags?: readonly string[] | undefined;
  /** The source of a regular expression, tried on the entry's name. */
  readonly pattern?: string | undefined;
}

/** Something that every process must learn of. It is stored as it stands, in the journal and the outbox. */
export interface Change {
  /** `purge` and `soft` name a token. `write` and `delete` name one slot. */
  readonly kind: 'purge' | 'soft' | 'write' | 'delete';
  readonly anchor: string;
  readonly only?: Condition | undefined;
  /** When a soft purge was made, on the backend's clock. */
  readonly at?: number;
}

export const PURGE_EVERYTHING: Change = { kind: 'purge', anchor: EVERYTHING };

export function isPurge(change: Change): boolean {
  return change.kind === 'purge' || change.kind === 'soft';
}

/** Equal for changes that have the same effect. */
export function identityOf(change: Change): string {
  return `${change.kind} ${change.anchor} ${change.only ? JSON.stringify(change.only) : ''}`;
}

const compiledPatterns = new WeakMap<Condition, RegExp>();

export function selects({ only }: Change, subject: Tagged): boolean {
  if (only === undefined) return true;
  if (only.scope !== undefined && only.scope !== subject.scope) return false;
  if (only.tags?.some((tag) => !subject.tags.includes(tag))) return false;
  if (only.pattern === undefined) return true;
  let pattern = compiledPatterns.get(only);
  if (pattern === undefined) {
    pattern = new RegExp(only.pattern, 's');
    compiledPatterns.set(only, pattern);
  }
  return pattern.test(subject.name);
}

/** A change with its place in the journal. It reaches what began to be computed before that place. */
export interface Numbered {
  readonly change: Change;
  readonly seq: number;
}

export interface Dependent extends Tagged {
  readonly seq: number;
}

export function reaches({ change, seq }: Numbered, subject: Dependent): boolean {
  return seq > subject.seq && selects(change, subject);
}
