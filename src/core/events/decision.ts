import type { ReadResult } from '../read/read-request.js';
import type { Reason } from '../reasons.js';

/** What the cache did for one request or call. Headers, events and counters are all made from it. */
export interface Decision {
  readonly group: string;
  /** A page's path and query, or the name of a method or value. */
  readonly name: string;
  /** The label of the winning rule, such as "glob:/blog/**". */
  readonly rule: string | undefined;
  /** `miss`: looked up, then computed. `pass`: never looked up. */
  readonly outcome: 'hit' | 'stale' | 'miss' | 'pass';
  /** Why it passed, why a miss was not stored, or why a stale copy was served. */
  readonly reason: Reason | undefined;
  /** Where a served copy came from. `flight`: it was computed just now, for another caller. */
  readonly from: 'memory' | 'backend' | 'flight' | undefined;
  /** The milliseconds that the served copy took to compute. */
  readonly saved: number;
}

type Subject = Pick<Decision, 'group' | 'name' | 'rule'>;

export function memoryHit(group: string, name: string, rule: string | undefined, saved: number): Decision {
  return { group, name, rule, outcome: 'hit', reason: undefined, from: 'memory', saved };
}

export function passed({ group, name, rule }: Subject, reason: Reason): Decision {
  return { group, name, rule, outcome: 'pass', reason, from: undefined, saved: 0 };
}

export function missed({ group, name, rule }: Subject, reason?: Reason): Decision {
  return { group, name, rule, outcome: 'miss', reason, from: undefined, saved: 0 };
}

export function decisionOf(subject: Subject, result: ReadResult): Decision {
  if (result.kind === 'computed') return missed(subject, result.refusal);
  const { group, name, rule } = subject;
  const outcome = result.kind === 'stale' ? 'stale' : 'hit';
  return { group, name, rule, outcome, reason: result.reason, from: result.from, saved: result.entry.cost };
}
